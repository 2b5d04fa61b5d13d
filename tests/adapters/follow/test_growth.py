"""The writer here acts only when the reader has caught up, so that nothing depends on timing."""

import gzip
import os
import threading

import pytest

from pepstream.adapters.follow import growth
from pepstream.adapters.follow.growth import Growth, Stopped
from pepstream.adapters.readers import CutOff, formats
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import SPECTRA, mgf, mzml, mzxml, plain, saved


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(growth, "POLL_S", 0)


def following(path, on_idle, quiet_s=1e6):
    stop = threading.Event()
    return Growth(path, quiet_s, stop, lambda: on_idle() is False and stop.set()).scans()


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 0)])
@pytest.mark.parametrize(("write", "end"), [(mzml, b"</spectrum>"), (mzxml, b"</peaks>"), (mgf, b"END IONS\n")])
def test_spectrum_comes_as_soon_as_it_is_whole_and_not_before(tmp_path, write, end, pack):
    data, path, seen = pack(write().encode()), saved(tmp_path, b""), []

    def write_a_byte():
        written = path.read_bytes()
        assert plain(seen) == SPECTRA[: written.count(end)]
        with path.open("ab") as file:
            return bool(file.write(data[len(written) :][:1]))

    scans = following(path, write_a_byte)
    if write is mgf:  # it has no closing mark
        with pytest.raises(Stopped):
            seen.extend(scans)
    else:
        seen.extend(scans)
    assert plain(seen) == SPECTRA


def test_still_mgf_is_finished_and_a_still_half_spectrum_is_a_cut(tmp_path):
    assert plain(following(saved(tmp_path, mgf()), lambda: None, quiet_s=0.01)) == SPECTRA
    with pytest.raises(CutOff):
        list(following(saved(tmp_path, mgf()[:-15]), lambda: None, quiet_s=0.01))


def test_file_that_grows_is_waited_for_although_its_clock_is_far_behind(tmp_path):
    path = saved(tmp_path, mgf(SPECTRA[:1]))
    os.utime(path, (1e9, 1e9))
    scans = following(path, lambda: False)
    next(scans)
    with path.open("a") as file:
        file.write(mgf(SPECTRA[1:]))
    os.utime(path, (1e9, 1e9))

    assert plain([next(scans)]) == SPECTRA[1:]
    with pytest.raises(Stopped):
        next(scans)


def test_copy_that_has_its_full_length_from_the_start_is_read_as_it_fills(tmp_path):
    data = mzml().encode()
    path = saved(tmp_path, data[:300].ljust(len(data), b"\0"))

    def fill():
        path.write_bytes(data)
        os.utime(path, (2e9, 2e9))

    assert plain(following(path, fill)) == SPECTRA


def test_file_that_is_replaced_is_not_spliced(tmp_path):
    path = saved(tmp_path, mgf(SPECTRA[:1]))

    with pytest.raises(InputError, match="replaced or shortened"):
        list(following(path, lambda: saved(tmp_path, mgf(SPECTRA[::-1] * 2))))


def test_change_behind_the_reader_is_seen_at_the_end(tmp_path):
    path = saved(tmp_path, mgf(SPECTRA * 10))
    scans = following(path, lambda: None, quiet_s=0.01)
    next(scans)
    saved(tmp_path, mgf(SPECTRA[::-1] + SPECTRA * 10))

    with pytest.raises(growth.Rewritten):
        list(scans)


def test_bruker_run_is_not_opened_while_it_grows_or_has_a_journal(tmp_path, monkeypatch):
    folder, steps, opened_at = tmp_path / "run.d", [], []
    folder.mkdir()
    saved(folder, "index", "analysis.tdf")
    journal = saved(folder, "journal", "analysis.tdf-wal")
    monkeypatch.setattr(formats, "read_scans", lambda _: opened_at.append(len(steps)) or [])

    def acquire():
        steps.append(None)
        if len(steps) < 10:
            saved(folder, "frame" * len(steps), "analysis.tdf_bin")
        if len(steps) == 2000:  # long after the run last grew
            journal.unlink()

    monkeypatch.setattr(growth, "_FIRST_LOOK_S", 0)
    list(following(folder, acquire, quiet_s=1e-5))

    assert opened_at[0] >= 2000
