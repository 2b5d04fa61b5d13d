"""Bruker timsTOF .d folders: a centroided scan for each MS1 frame, and one merged MS2 scan for each precursor.

The folder's index is an SQLite database, and opening one in the usual way locks it and may fold a journal into it.
So it is opened as immutable, and never while it is being acquired.
"""

import heapq
import logging
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from functools import lru_cache
from importlib.util import find_spec
from itertools import count, groupby
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import quote

import numpy as np

from pepstream.adapters.readers import bruker_peaks, values
from pepstream.adapters.readers.bruker_calibration import Calibration, Row
from pepstream.adapters.readers.records import Record
from pepstream.engine.arrays import Doubles
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.files import CutOff
from pepstream.engine.text.wording import counted

log = logging.getLogger(__name__)

INDEX, FRAMES = "analysis.tdf", "analysis.tdf_bin"
_JOURNALS = (f"{INDEX}-wal", f"{INDEX}-journal")
_STALE_JOURNAL_S = 3600
_MS1, _DDA, _DIA = 0, 8, 9  # Frames.MsMsType
_ZSTD = 2  # TimsCompressionType

# A window is a range of scans in a frame, with what was isolated there. A precursor has one in each of a few frames.
_DDA_WINDOWS = """
    SELECT *, coalesce(Parent, First) AS Selected FROM PasefFrameMsMsInfo
    JOIN (SELECT Precursor, min(Frame) AS First FROM PasefFrameMsMsInfo GROUP BY Precursor) USING (Precursor)
    LEFT JOIN Precursors ON Id = Precursor ORDER BY Selected, Precursor, Frame
"""
_DIA_WINDOWS = (
    "SELECT * FROM DiaFrameMsMsInfo JOIN DiaFrameMsMsWindows USING (WindowGroup) ORDER BY Frame, ScanNumBegin"
)


def is_run(folder: Path) -> bool:
    """Whether the folder holds a timsTOF run, or the start of one."""
    return (folder / INDEX).exists() or (folder / FRAMES).exists()


def in_use(folder: Path) -> bool:
    """Whether the index has a journal, and the run has been written to within the hour."""
    if not _has_journal(folder):
        return False
    written = max(file.stat().st_mtime for file in folder.glob(f"{INDEX}*"))
    return time.time() - written < _STALE_JOURNAL_S


def read(folder: Path) -> Iterator[Record]:
    """Yield the scans in order of time.

    A precursor's scan has its id in the table Precursors as `number`, and the other scans are numbered on from the
    last of those. Its `id` names the first frame in which it was fragmented, and the middle scan of its window there.
    Its time is that of the MS1 frame in which it was selected, as its fragments come from several frames.
    """
    if not find_spec("zstandard"):
        raise InputError("reading Bruker .d folders needs an extra: pip install 'pepstream[bruker]'")
    if in_use(folder):
        raise InputError("the run is in use: its index has an open journal, so it is probably still being acquired")
    if _has_journal(folder):
        log.warning("%s has an old journal beside its index, which is ignored: the run may not have ended well", folder)
    for name in (INDEX, FRAMES):
        if not (folder / name).exists():
            raise CutOff(f"the run looks incomplete: it has no {name}")
    try:
        with closing(_open_index(folder)) as index, (folder / FRAMES).open("rb") as frames:
            yield from _Run(folder, index, frames).records()
    except InputError:
        raise
    except (sqlite3.Error, ArithmeticError, LookupError, TypeError, ValueError) as error:  # a value is missing or odd
        raise InputError(f"{INDEX} is damaged ({error!r})") from None


def _has_journal(folder: Path) -> bool:
    return any((folder / name).exists() and (folder / name).stat().st_size for name in _JOURNALS)


def _open_index(folder: Path) -> sqlite3.Connection:
    try:
        (folder / INDEX).open("rb").close()  # SQLite would not say why it cannot
    except PermissionError:
        raise InputError(f"{INDEX} is in use by another program, or you may not read it") from None
    path = quote(os.fsencode(folder / INDEX), safe="")  # SQLite refuses the host in Path.as_uri() of a network share
    index = sqlite3.connect(f"file:{path}?mode=ro&immutable=1", uri=True, check_same_thread=False)
    index.row_factory = lambda cursor, row: dict(zip(map(itemgetter(0), cursor.description), row, strict=True))
    return index


class _Points(NamedTuple):
    scan: bruker_peaks.Whole  # ascending
    mz: Doubles
    intensity: Doubles


class _Run:
    """An open run."""

    def __init__(self, folder: Path, index: sqlite3.Connection, frames: BinaryIO) -> None:
        self._folder, self._index, self._file = folder, index, frames
        self._tables = {row["name"].lower() for row in index.execute("SELECT name FROM sqlite_master")}
        if "frames" not in self._tables:
            raise InputError(f"{INDEX} is of an unsupported kind: it has no table of frames")
        self._metadata = {row["Key"]: row["Value"] for row in index.execute("SELECT Key, Value FROM GlobalMetadata")}
        if int(self._metadata.get("TimsCompressionType", _ZSTD)) != _ZSTD:
            raise InputError("its frames are compressed in an unsupported way: convert it with msconvert")
        self._frames = self._by_id("Frames")
        self._kinds = [frame["MsMsType"] for frame in self._frames.values()]
        models = self._by_id("MzCalibration"), self._by_id("TimsCalibration")
        self._calibration = Calibration(folder, self._metadata, *models)
        self._fragments = lru_cache(32)(self._points)  # a dozen precursors share each MS2 frame

    def records(self) -> Iterator[Record]:
        self._warn()
        with suppress(KeyError, TypeError, ValueError):
            yield datetime.fromisoformat(self._metadata["AcquisitionDateTime"])
        last_precursor = self._value("SELECT max(Precursor) FROM PasefFrameMsMsInfo") if _DDA in self._kinds else 0
        numbers, ms1_numbers = count(last_precursor + 1), {}
        for frame_id, windows in self._plan():
            frame, first = self._frames[frame_id], windows[0] if windows else {}
            number = first.get("Precursor") or next(numbers)
            try:
                scan = self._ms2(windows) if windows else self._ms1(frame)
            except _DamagedFrame as error:
                yield InputError(f"scan {number}: {error}")
                continue
            if not windows:
                ms1_numbers[frame_id] = number
            scan.number, scan.parent = number, ms1_numbers.get(first.get("Parent", 0))
            scan.rt_s, scan.polarity = float(frame["Time"]), values.polarity_named(frame["Polarity"] or "")
            yield scan
        self._check_end()

    def _plan(self) -> Iterator[tuple[int, list[Row]]]:
        """For each scan, the frame that gives it its time, and its windows, of which an MS1 frame has none."""
        ms1: Iterator[tuple[int, list[Row]]] = ((i, []) for i, row in self._frames.items() if row["MsMsType"] == _MS1)
        dda = self._index.execute(_DDA_WINDOWS) if _DDA in self._kinds else ()
        dia = self._index.execute(_DIA_WINDOWS) if _DIA in self._kinds else ()
        precursors = ((frame, list(rows)) for (frame, _), rows in groupby(dda, itemgetter("Selected", "Precursor")))
        return heapq.merge(ms1, precursors, ((row["Frame"], [row]) for row in dia), key=itemgetter(0))

    def _ms1(self, frame: Row) -> Scan:
        points = self._points(frame["Id"])
        mobility = self._calibration.mobility(frame, points.scan.astype(np.float64))
        mz, intensity, mobility = bruker_peaks.centroid_ms1(points.mz, mobility, points.intensity)
        mobilities = mobility.astype(np.float32)
        return Scan(
            1, mz, intensity.astype(np.float32), id=f"frame={frame['Id']}", analyzer="tof", mobilities=mobilities
        )

    def _ms2(self, windows: list[Row]) -> Scan:
        mz, intensity = [], []
        for window in windows:
            points = self._fragments(window["Frame"])
            part = slice(*points.scan.searchsorted([window["ScanNumBegin"], window["ScanNumEnd"]]))
            mz.append(points.mz[part])
            intensity.append(points.intensity[part])
        ion, frame = windows[0], self._frames[windows[0]["Frame"]]
        middle = (ion["ScanNumBegin"] + ion["ScanNumEnd"]) // 2
        isolation = values.centred_window(ion["IsolationMz"], ion["IsolationWidth"])
        selected_mz = ion.get("MonoisotopicMz") or ion.get("LargestPeakMz") or ion["IsolationMz"]
        return Scan(
            2,
            *values.tidy(*bruker_peaks.centroid_ms2(np.concatenate(mz), np.concatenate(intensity))),
            precursor=values.make_precursor(selected_mz, [ion.get("Charge")], ion.get("Intensity"), isolation),
            id=f"frame={frame['Id']} scan={middle}",
            analyzer="tof",
            activation="cid",
            ion_mobility=float(self._calibration.mobility(frame, np.array(ion.get("ScanNumber") or middle, float))),
        )

    def _points(self, frame_id: int) -> _Points:
        import zstandard

        frame = self._frames[frame_id]
        values.check_count(frame["NumPeaks"])
        size, data = 4 * (frame["NumScans"] + 2 * frame["NumPeaks"]), self._stored(frame)
        try:
            data = zstandard.ZstdDecompressor().stream_reader(data).read(size + 1) if frame["NumPeaks"] else bytes(size)
            if len(data) != size:
                raise ValueError(f"it has {len(data)} bytes in place of {size}")
            scan, index, intensity = bruker_peaks.unpack(data, frame["NumScans"])
        except (ValueError, zstandard.ZstdError) as error:
            raise _DamagedFrame(f"frame {frame_id} cannot be unpacked ({error})") from None
        scale: float = 100 / (
            frame.get("AccumulationTime") or 100
        )  # Bruker's intensities are for 100 ms of accumulation
        return _Points(
            scan, self._calibration.mz(frame, index.astype(np.float64)), intensity.astype(np.float64) * scale
        )

    def _stored(self, frame: Row) -> bytes:
        """A frame's compressed points. Before them stand its length in bytes and its number of scans."""
        self._file.seek(frame["TimsId"])
        header = self._file.read(8)
        size = min(max(int.from_bytes(header[:4], "little") - 8, 0), 16 * values.MOST_PEAKS)
        data = self._file.read(size)
        if len(header) + len(data) < 8 + size:
            raise CutOff.ending(f"before the last frame that {INDEX} lists")
        return data

    def _check_end(self) -> None:
        if self._frames:
            self._stored(max(self._frames.values(), key=itemgetter("TimsId")))
        if (self._folder / FRAMES).stat().st_size - self._file.tell() > 1 << 20:
            raise CutOff(f"the run looks incomplete (cut off): {INDEX} stops before the last frames of {FRAMES}")

    def _warn(self) -> None:
        def warn(text: str) -> None:
            log.warning("%s %s", self._folder, text)

        if _DIA in self._kinds:
            warn("is a DIA run; pepstream looks for one precursor a scan, and will identify little")
        if others := sum(kind not in (_MS1, _DDA, _DIA) for kind in self._kinds):
            warn(
                f"has {counted(others, 'MS2 frame')} of a kind that is not read, such as PRM: convert it with msconvert"
            )
        if _DDA in self._kinds and (bare := self._value("SELECT count(*) - count(Precursor) FROM PasefFrameMsMsInfo")):
            warn(f"has {counted(bare, 'isolation window')} without a precursor, left out")
        if (self._folder / "calibration.sqlite").exists():
            warn("may have been recalibrated (calibration.sqlite); the calibration of its acquisition is used")
        if str(self._metadata.get("ClosedProperly")) == "0":
            warn("was not closed properly by the acquisition software, so its end may be missing")

    def _by_id(self, table: str) -> dict[int, Row]:
        rows = self._index.execute(f"SELECT * FROM {table} ORDER BY Id") if table.lower() in self._tables else ()
        return {row["Id"]: row for row in rows}

    def _value(self, query: str) -> int:
        (value,) = self._index.execute(query).fetchone().values()
        return int(value or 0)


class _DamagedFrame(Exception):
    """The scans that need this frame are left out."""
