"""The export formats by name."""

import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

from pepstream.engine.errors import InputError
from pepstream.service.exports import library, msstats, mzidentml, mzqc, mztab, pepxml, pin, sites
from pepstream.service.exports.output import make_folder, text_cell, warn_of_replacing, written, xml_text
from pepstream.service.exports.record import write_records
from pepstream.service.exports.subject import Subject
from pepstream.service.exports.tables import write_tables

log = logging.getLogger(__name__)

# The file's name, its writer, and how it names its runs near its start.
# File names are fixed: a run's name comes from a client, and never becomes part of a path.
_ONE_FILE: dict[str, tuple[str, Callable[[Subject, TextIO], None], Callable[[str], str]]] = {
    "mzid": ("run.mzid", mzidentml.write, lambda name: f' name="{xml_text(name)}" version='),
    "pepxml": ("run.pep.xml", pepxml.write, lambda name: f' name="{xml_text(name)}" date='),
    "mztab": ("run.mzTab", mztab.write, lambda name: f"\ttitle\t{text_cell(name)}\n"),
    "pin": ("run.pin", pin.write, lambda name: f"\n{text_cell(name)}_"),
    "mzqc": ("run.mzQC", mzqc.write, lambda name: f'"label": {json.dumps(name)}'),
    "msstats": ("msstats.csv", msstats.write, lambda name: f",{text_cell(name)},"),
    "library": ("library.tsv", library.write, lambda name: f"\t{text_cell(name)}\t"),
    "sites": ("sites.tsv", sites.write, lambda name: f"\t{text_cell(name)}"),
}
FORMATS = ("tsv", *_ONE_FILE)


def require_known(formats: Sequence[str]) -> None:
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"unknown format {name!r}: choose from {', '.join(FORMATS)}")


def write_formats(subject: Subject, formats: Sequence[str], folder: Path) -> list[Path]:
    """Write into `folder`, and return the files."""
    require_known(formats)
    make_folder(folder)
    paths = [*write_tables(subject.found, folder), *write_records(subject, folder)] if "tsv" in formats else []
    if {"mzid", "pepxml", "mztab"} & set(formats) and len({run.settings for run in subject.runs.values()}) > 1:
        log.warning("the runs were searched with different settings, and the exports state those of the first")
    if {"mzid", "pepxml", "mztab", "pin"} & set(formats):
        for doubt in filter(None, (each.doubt for each in subject.references)):
            log.warning("%s", doubt)
    for name, write, naming in (_ONE_FILE[each] for each in _ONE_FILE if each in formats):
        warn_of_replacing(folder / name, map(naming, [subject.name, *subject.runs]))
        with written(folder / name) as file:
            write(subject, file)
        paths.append(folder / name)
    return paths
