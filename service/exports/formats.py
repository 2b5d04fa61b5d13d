"""The export formats by name."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TextIO

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.service.exports import mzidentml, mzqc, mztab, pepxml, pin, stored
from pepstream.service.exports.identifications import Identifications
from pepstream.service.exports.output import make_folder, text_cell, warn_of_replacing, written, xml_text
from pepstream.service.exports.subject import Subject
from pepstream.service.exports.tables import write_tables
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

# The file's name, its writer, and how it names its runs near its start.
# File names are fixed: a run's name comes from a client, and never becomes part of a path.
_ONE_FILE: dict[str, tuple[str, Callable[[Subject, TextIO], None], Callable[[str], str]]] = {
    "mzid": ("run.mzid", mzidentml.write, lambda name: f' name="{xml_text(name)}" version='),
    "pepxml": ("run.pep.xml", pepxml.write, lambda name: f' name="{xml_text(name)}" date='),
    "mztab": ("run.mzTab", mztab.write, lambda name: f"\ttitle\t{text_cell(name)}\n"),
    "pin": ("run.pin", pin.write, lambda name: f"\n{text_cell(name)}_"),
    "mzqc": ("run.mzQC", mzqc.write, lambda name: f'"label": {json.dumps(name)}'),
}
FORMATS = ("tsv", *_ONE_FILE)


def export(store: Store, run: str, format_name: str, folder: Path, impurities: Path | None = None) -> list[Path]:
    """Write a stored run into `folder`, and return the files. `impurities` is the table of its label's lot."""
    _require_known([format_name])
    return _write(stored.load(store, run, impurities), [format_name], folder, is_stored=True)


def export_batch(
    found: Identifications,
    runs: Mapping[str, Settings],
    scans: Callable[[str], Iterable[Scan]],
    formats: Sequence[str],
    folder: Path,
) -> list[Path]:
    """Write a batch search into `folder`, and return the files. `scans` reads a run again, which only mzQC needs."""
    _require_known(formats)
    proteome = found.proteins
    assert isinstance(proteome, Proteome)
    if {"mzid", "pepxml", "mztab"} & set(formats) and len(set(runs.values())) > 1:
        log.warning("the runs were searched with different settings, and the exports state those of the first")
    about = version("pepstream"), found.settings.to_dict(), proteome.sources, proteome.digest, len(proteome)
    return _write(Subject(found, {run: [] for run in runs}, scans, *about), formats, folder, is_stored=False)


def _require_known(formats: Sequence[str]) -> None:
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"unknown format {name!r}: choose from {', '.join(FORMATS)}")


def _write(subject: Subject, formats: Sequence[str], folder: Path, *, is_stored: bool) -> list[Path]:
    make_folder(folder)
    paths = write_tables(subject.found, folder, stored=is_stored) if "tsv" in formats else []
    if {"mzid", "pepxml", "mztab", "pin"} & set(formats):
        for doubt in filter(None, (each.doubt for each in subject.references)):
            log.warning("%s", doubt)
    for name, write, naming in (_ONE_FILE[each] for each in _ONE_FILE if each in formats):
        warn_of_replacing(folder / name, map(naming, [subject.name, *subject.runs]))
        with written(folder / name) as file:
            write(subject, file)
        paths.append(folder / name)
    return paths
