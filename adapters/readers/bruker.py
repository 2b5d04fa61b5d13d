"""Bruker timsTOF .d folders, through timsrust: one merged MS2 spectrum for each precursor.

The folder's index is an SQLite database, and opening one in the usual way locks it and may fold a journal into it.
So the original is only ever copied, and never while it is being acquired.
"""

import logging
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.adapters.readers import values
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.files import CutOff

log = logging.getLogger(__name__)

INDEX, FRAMES = "analysis.tdf", "analysis.tdf_bin"
_JOURNALS = (f"{INDEX}-wal", f"{INDEX}-journal")
_STALE_JOURNAL_S = 3600
_DIA_FRAME = 9


def is_run(folder: Path) -> bool:
    return (folder / INDEX).exists() or (folder / FRAMES).exists()


def in_use(folder: Path) -> bool:
    """Whether the index has a journal, and the run has been written to within the hour."""
    if not _has_journal(folder):
        return False
    written = max(file.stat().st_mtime for file in folder.glob(f"{INDEX}*"))
    return time.time() - written < _STALE_JOURNAL_S


def read(folder: Path) -> Iterator[Scan]:
    try:
        from timsrust_pyo3 import SpectrumReader
    except ImportError:
        raise InputError("reading Bruker .d folders needs an extra: pip install 'pepstream[bruker]'") from None
    if in_use(folder):
        raise InputError("the run is in use: its index has an open journal, so it is probably still being acquired")
    if _has_journal(folder):
        log.warning("%s has an old journal beside its index, which is ignored: the run may not have ended well", folder)
    with tempfile.TemporaryDirectory(prefix="pepstream-", ignore_cleanup_errors=True) as scratch:
        copy = _private_copy(folder, Path(scratch) / "run.d")
        dia, missing_bytes = _inspect(copy)
        if dia:
            log.warning("%s is a DIA run; pepstream looks for one precursor a scan, and will identify little", folder)
        cut = CutOff.ending(f"before the last frame that {INDEX} lists")
        try:
            spectra = SpectrumReader(str(copy))
            for i in range(len(spectra)):
                yield _scan(spectra.get(i))
        except BaseException as error:
            if not (isinstance(error, OSError) or type(error).__name__ == "PanicException"):  # Rust's is no Exception
                raise
            raise cut if missing_bytes > 0 else InputError(f"the run is damaged or not DDA-PASEF ({error})") from None
    if missing_bytes > 0:
        raise cut
    if missing_bytes < -(1 << 20):
        raise CutOff(f"the run looks incomplete (cut off): {INDEX} stops before the last frames of {FRAMES}")


def _has_journal(folder: Path) -> bool:
    return any((folder / name).exists() and (folder / name).stat().st_size for name in _JOURNALS)


def _private_copy(folder: Path, copy: Path) -> Path:
    for name in (INDEX, FRAMES):
        if not (folder / name).exists():
            raise CutOff(f"the run looks incomplete: it has no {name}")
    copy.mkdir()
    try:
        shutil.copyfile(folder / INDEX, copy / INDEX)
    except PermissionError:
        raise InputError(f"{INDEX} is in use by another program, or you may not read it") from None
    try:
        (copy / FRAMES).symlink_to((folder / FRAMES).absolute())
    except OSError:  # Windows keeps links to administrators
        shutil.copyfile(folder / FRAMES, copy / FRAMES)
    return copy


def _inspect(copy: Path) -> tuple[bool, int]:
    """Whether the run is DIA, and how far its index reaches beyond the frames: negative if it stops before them."""
    try:
        with closing(sqlite3.connect(f"{(copy / INDEX).as_uri()}?mode=ro&immutable=1", uri=True)) as index:
            if not index.execute("SELECT 1 FROM sqlite_master WHERE name = 'Frames'").fetchone():
                raise InputError(f"{INDEX} is of an unsupported kind: it has no table of frames")
            dia = index.execute("SELECT 1 FROM Frames WHERE MsMsType = ?", (_DIA_FRAME,)).fetchone() is not None
            last = int(index.execute("SELECT max(TimsId) FROM Frames").fetchone()[0] or 0)
    except sqlite3.Error as error:
        raise InputError(f"{INDEX} is damaged ({error})") from None
    with (copy / FRAMES).open("rb") as frames:
        frames.seek(last)
        end = last + max(int.from_bytes(frames.read(4), "little"), 4)  # a frame starts with its length
        return dia, end - frames.seek(0, 2)


def _scan(spectrum: Any) -> Scan:
    ion = spectrum.precursor
    isolation = values.centred_window(spectrum.isolation_mz, spectrum.isolation_width)
    return Scan(
        2,
        *values.tidy(np.array(spectrum.mz_values), np.array(spectrum.intensities)),
        precursor=values.make_precursor(ion.mz or spectrum.isolation_mz, [ion.charge], ion.intensity, isolation),
        number=ion.index,
        id=str(ion.index),
        rt_s=ion.rt,
        analyzer="tof",
        activation="cid",
        ion_mobility=ion.im or None,
    )
