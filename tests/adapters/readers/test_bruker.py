"""Bruker .d folders. Masses, mobilities and intensities are compared with those of Bruker's own library."""

import ctypes
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from pepstream.adapters.readers import bruker, bruker_peaks, read_scans
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import read_until_cut, saved
from tests.benchmarks.timstof import search
from tests.support import package, shared

HELA = "data/timstof-hela/example_dda.d"
MODEL_2 = "".join(f"ALTER TABLE MzCalibration ADD C{i} DEFAULT 0;" for i in range(5, 15)) + (
    "UPDATE MzCalibration SET ModelType = 2, C3 = C0, C4 = C2, C5 = 225, "
    "C6 = 1520, C7 = 3, C8 = 0.02, C9 = -5e-5, C10 = 2e-8"
)


class Library:
    """Bruker's, on a copy of a run, since it opens the index for writing."""

    def __init__(self, folder):
        package("opentims_bruker_bridge")
        import opentims_bruker_bridge

        self._code = ctypes.CDLL(opentims_bruker_bridge.get_appropriate_so_path())
        self._code.tims_open.restype = ctypes.c_uint64
        self._run = ctypes.c_uint64(self._code.tims_open(str(folder).encode(), 0))
        assert self._run.value

    def close(self):
        self._code.tims_close(self._run)

    def convert(self, what, frame, given):
        given = np.array(given, np.float64)
        found = np.empty_like(given)
        assert self._code[f"tims_{what}"](self._run, ctypes.c_int64(frame), given.ctypes, found.ctypes, given.size)
        return found

    def points(self, frame, scans):
        """Each point's scan, m/z and intensity."""
        data = np.zeros(1_000_000, np.uint32)
        assert self._code.tims_read_scans_v2(self._run, ctypes.c_int64(frame), 0, scans, data.ctypes, data.nbytes) > 0
        counts = data[:scans].astype(int)
        parts = np.split(data[scans:], np.cumsum(2 * counts))[:-1]
        index, intensity = np.hstack([part.reshape(2, -1) for part in parts])
        return np.repeat(np.arange(scans), counts), self.convert("index_to_mz", frame, index), intensity

    def fragments(self, precursor):
        """The m/z and area of the peaks that the library picks for a precursor."""
        found, pointer = [], ctypes.POINTER

        @ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_uint32, pointer(ctypes.c_double), pointer(ctypes.c_float))
        def take(_, size, mz, area):
            found.extend([np.array(mz[:size]), np.array(area[:size])])

        assert self._code.tims_read_pasef_msms(self._run, ctypes.byref(ctypes.c_int64(precursor)), 1, take)
        return found


def changed(folder, statements):
    with closing(sqlite3.connect(folder / "analysis.tdf")) as index:
        index.executescript(statements)
    return folder


@pytest.fixture
def bruker_run(tmp_path):
    package("zstandard")
    copy = tmp_path / "Lauf #1 ü"
    copy.mkdir()
    for name in ("analysis.tdf", "analysis.tdf_bin"):
        shutil.copyfile(shared("formats/bruker/dda_pasef.d") / name, copy / name)
    return copy


def test_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "zstandard", None)

    with pytest.raises(InputError, match=r"pip install 'pepstream\[bruker\]'"):
        list(read_scans(shared("formats/bruker/dda_pasef.d")))


def state(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


def test_bruker_run_in_use_is_refused_untouched(bruker_run):
    with closing(sqlite3.connect(bruker_run / "analysis.tdf", isolation_level=None)) as instrument:
        instrument.executescript("PRAGMA journal_mode = WAL; CREATE TABLE growing (x)")
        before = state(bruker_run)

        with pytest.raises(InputError, match="in use"):
            list(read_scans(bruker_run))
        assert state(bruker_run) == before


def test_bruker_run_with_an_old_journal_is_read_with_a_warning_and_never_written(bruker_run, caplog):
    saved(bruker_run, "left by a crash", "analysis.tdf-wal")
    for file in bruker_run.iterdir():
        os.utime(file, (1e9, 1e9))
    before = state(bruker_run)

    assert len(list(read_scans(bruker_run))) == 51
    assert "old journal" in caplog.text
    assert state(bruker_run) == before


def test_damaged_unsupported_and_cut_bruker_runs_are_told_apart(bruker_run):
    frames = bruker_run / "analysis.tdf_bin"
    frames.write_bytes(frames.read_bytes()[:-5000])
    assert "incomplete" in read_until_cut(bruker_run)[1]

    with closing(sqlite3.connect(bruker_run / "analysis.tdf")) as index:
        index.execute("DROP TABLE Frames")
    with pytest.raises(InputError, match="unsupported"):
        list(read_scans(bruker_run))

    saved(bruker_run, "no database at all, but long enough to be taken for one" * 9, "analysis.tdf")
    with pytest.raises(InputError, match="damaged"):
        list(read_scans(bruker_run))


@pytest.mark.parametrize(("run", "warnings"), [("simulated_dia.d", 1), ("simulated_dda.d", 0)])
def test_dia_pasef_is_named_before_its_first_scan(run, warnings, caplog):
    package("zstandard")

    next(read_scans(shared(f"formats/bruker/{run}")))

    assert caplog.text.count("is a DIA run") == warnings


@pytest.mark.parametrize(
    ("run", "change"),
    [
        (HELA, ""),
        ("formats/bruker/dda_pasef.d", ""),
        ("formats/bruker/dda_pasef.d", "UPDATE MzCalibration SET dC2 = -40, C3 = 1e-4, T1 = 27"),
        ("formats/bruker/dda_pasef.d", MODEL_2),
    ],
    ids=["otofControl", "timsControl", "warm and cubic", "model 2"],
)
def test_points_are_those_of_brukers_library(run, change, tmp_path):
    package("zstandard")
    copy = changed(shutil.copytree(shared(run), tmp_path / "run.d", copy_function=shutil.copyfile), change)

    with (
        closing(Library(copy)) as library,
        closing(bruker._open_index(copy)) as index,
        (copy / bruker.FRAMES).open("rb") as file,
    ):
        ours = bruker._Run(copy, index, file)
        for frame in (ours._frames[1], ours._frames[31]):
            scan, mz, intensity = library.points(frame["Id"], frame["NumScans"])
            points, mobility = ours._points(frame["Id"]), library.convert("scannum_to_oneoverk0", frame["Id"], scan)

            np.testing.assert_array_equal(points.scan, scan)
            np.testing.assert_allclose(points.mz, mz, rtol=2e-8)
            np.testing.assert_allclose(points.intensity, intensity, atol=1)  # the library rounds them
            np.testing.assert_allclose(ours._calibration.mobility(frame, scan), mobility, rtol=1e-9)


def test_strong_fragments_are_where_brukers_library_picks_them(tmp_path):
    package("zstandard")
    copy, errors_ppm = shutil.copytree(shared(HELA), tmp_path / "run.d", copy_function=shutil.copyfile), []

    with closing(Library(copy)) as library:
        for scan in islice((scan for scan in read_scans(shared(HELA)) if scan.level == 2), 40):
            mz, area = library.fragments(scan.number)
            errors_ppm += [1e6 * min(scan.mz / peak - 1, key=abs) for peak in mz[np.argsort(-area)[:20]]]

    assert abs(np.median(errors_ppm)) < 0.5
    assert np.percentile(np.abs(errors_ppm), 90) < 5


def test_a_precursor_has_its_time_mobility_and_origin(bruker_run, caplog):
    scans = list(read_scans(bruker_run))

    parent, scan = scans[29:31]
    assert [each.level for each in scans] == [1] * 30 + [2] + [1] * 20
    assert (scan.rt_s, scan.ion_mobility) == pytest.approx((3.969, 1.371), abs=5e-4)
    assert (scan.number, scan.id, scan.index, scan.polarity) == (1, "frame=31 scan=237", 30, "positive")
    assert (scan.parent, parent.id) == (parent.number, "frame=30")
    ion = scan.precursor
    assert (ion.mz, ion.charge, ion.intensity) == pytest.approx((1221.993695, 1, 13042))
    assert ion.isolation == pytest.approx((1221.097279, 1224.097279))
    assert (scan.file.name, scan.file.format, scan.file.acquired_at) == (bruker_run.name, "bruker", 1645707532.008)
    assert len({each.number for each in scans}) == 51
    assert not caplog.messages


def test_a_real_run_comes_in_order_and_its_precursors_are_single_peaks_of_their_ms1_scans():
    package("zstandard")
    scans = list(islice(read_scans(shared(HELA)), 200))

    by_number = {scan.number: scan for scan in scans}
    assert len(by_number) == len(scans)
    assert [scan.rt_s for scan in scans] == sorted(scan.rt_s for scan in scans)
    found = []
    for scan in scans:
        assert (scan.mz.dtype, scan.intensity.dtype) == (np.float64, np.float32)
        assert (np.diff(scan.mz) >= 0).all()
        if scan.level == 1:
            assert 5000 < scan.mz.size == scan.mobilities.size <= bruker_peaks.MOST_MS1_PEAKS
        else:
            ms1 = by_number[scan.parent]
            near = np.isclose(ms1.mz, scan.precursor.mz, rtol=20e-6) & (abs(ms1.mobilities - scan.ion_mobility) < 0.02)
            found.append(near.sum())
    assert np.mean(np.array(found) == 1) > 0.9


def test_the_first_quarter_of_a_real_run_is_identified_with_accurate_fragments(tmp_path):
    package("zstandard")
    copy = shutil.copytree(shared(HELA), tmp_path / "run.d", copy_function=shutil.copyfile)
    changed(
        copy, "DELETE FROM PasefFrameMsMsInfo WHERE Precursor > 630; DELETE FROM Frames WHERE Id > 200 AND Id < 710"
    )

    psms, errors_ppm = search(copy, list(read_scans(copy)), tmp_path / "out")

    assert psms >= 300  # tests/benchmarks/timstof.py searches the whole run
    assert abs(np.median(errors_ppm)) < 3


def test_ions_are_told_apart_by_mobility_and_lone_points_are_dropped():
    rng = np.random.default_rng(1)
    ions = np.array([[600.3, 0.90], [600.3, 0.97], [600.35, 0.90]])
    mz, mobility = np.repeat(ions, 300, axis=0).T + rng.normal(size=(2, 900)) * [[0.005], [0.008]]

    mz, intensity, mobility = bruker_peaks.centroid_ms1(np.append(mz, 700), np.append(mobility, 1), np.full(901, 10.0))

    np.testing.assert_allclose(sorted(zip(mz.round(2), mobility, strict=True)), ions, atol=0.002)
    np.testing.assert_allclose(intensity, 3000, rtol=0.02)


def test_neighbouring_tmt_reporters_stay_apart():
    reporters = np.array([127.124761, 127.131081])
    points = (reporters[:, None] * (1 + np.array([-14e-6, 0, 14e-6]))).ravel()

    mz, intensity = bruker_peaks.centroid_ms2(points, np.array([10.0, 80, 10, 20, 160, 20]))

    np.testing.assert_allclose(mz, reporters, rtol=1e-7)
    assert list(intensity) == [100, 200]


def test_empty_frames_give_empty_scans(bruker_run):
    scans = list(read_scans(changed(bruker_run, "UPDATE Frames SET NumPeaks = 0")))

    assert [scan.mz.size for scan in scans] == [0] * 51


def test_a_damaged_frame_is_named_and_the_rest_is_read(bruker_run, caplog):
    with (bruker_run / "analysis.tdf_bin").open("r+b") as file:
        file.seek(4096 + 8)
        file.write(bytes(50))

    assert len(list(read_scans(bruker_run))) == 50
    assert "frame 2 cannot be unpacked" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE MzCalibration SET ModelType = 3", r"unsupported kind \(model 3\)"),
        ("UPDATE MzCalibration SET C1 = NULL", "damaged"),
        ("UPDATE MzCalibration SET C1 = 0", "damaged"),
        ("UPDATE Frames SET MzCalibration = 9", "damaged"),
        ("UPDATE GlobalMetadata SET Value = 1 WHERE Key = 'TimsCompressionType'", "compressed in an unsupported way"),
    ],
)
def test_a_run_whose_masses_cannot_be_known_is_refused(bruker_run, change, cause):
    with pytest.raises(InputError, match=cause):
        list(read_scans(changed(bruker_run, change)))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("DROP TABLE MzCalibration", "no m/z calibration"),
        ("UPDATE TimsCalibration SET ModelType = 1", "1/K0 is estimated"),
        ("UPDATE Frames SET MsMsType = 10 WHERE Id < 3", "2 MS2 frames of a kind that is not read"),
        ("UPDATE PasefFrameMsMsInfo SET Precursor = NULL WHERE Frame = 32", "1 isolation window without a precursor"),
        ("UPDATE GlobalMetadata SET Value = 0 WHERE Key = 'ClosedProperly'", "not closed properly"),
    ],
)
def test_what_is_estimated_or_left_out_is_said_once(bruker_run, change, warning, caplog):
    (scan,) = (scan for scan in read_scans(changed(bruker_run, change)) if scan.level == 2)

    assert caplog.text.count(warning) == 1
    assert scan.ion_mobility == pytest.approx(1.371, abs=0.03)


def test_a_run_is_read_without_numba(bruker_run):
    code = "import sys; from pepstream.adapters.readers import read_scans; list(read_scans(sys.argv[1]))"

    command = [sys.executable, "-c", f"{code}; sys.exit('numba' in sys.modules)", bruker_run]
    assert subprocess.run(command, capture_output=True).returncode == 0
