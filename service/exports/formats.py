"""The export formats by name."""

import logging
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.exports import mzidentml, mzqc, mztab, pepxml, pin
from pepstream.service.exports.output import make_folder, written
from pepstream.service.exports.stored import StoredRun
from pepstream.service.exports.tables import write_tables
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

# File names are fixed: a run's name comes from a client, and never becomes part of a path.
_ONE_FILE = {
    "mzid": ("run.mzid", mzidentml.write),
    "pepxml": ("run.pep.xml", pepxml.write),
    "mztab": ("run.mzTab", mztab.write),
    "pin": ("run.pin", pin.write),
    "mzqc": ("run.mzQC", mzqc.write),
}
FORMATS = ("tsv", *_ONE_FILE)


def export(store: Store, run: str, format_name: str, folder: Path) -> list[Path]:
    """Write a stored run into `folder`, and return the files."""
    if format_name not in FORMATS:
        raise InputError(f"unknown format {format_name!r}: choose from {', '.join(FORMATS)}")
    stored = StoredRun.load(store, run)
    for note in stored.notes:
        log.info("%s", note)
    make_folder(folder)
    if format_name == "tsv":
        return write_tables(stored.found, folder, stored=True)
    name, write = _ONE_FILE[format_name]
    with written(folder / name) as file:
        write(stored, file)
    return [folder / name]
