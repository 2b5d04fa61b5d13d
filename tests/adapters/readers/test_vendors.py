"""Thermo files. Their expected values are in test_expected.py."""

import subprocess
import sys

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.adapters.readers.thermo_child import precursor_mz, trailer_number
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import read_until_cut, saved
from tests.support import package, program, shared

# No instrument writes a file here. So a finished one stands in, and shows ten more scans after each refresh.
ACQUISITION = """
import sys, types
from fisher_py.raw_file_reader import RawFileReaderAdapter
from pepstream.adapters.readers import thermo_child

class Acquiring:
    raw, shown = RawFileReaderAdapter.file_factory(sys.argv[1]), -10
    in_acquisition = property(lambda self: self.shown < 40)
    run_header_ex = property(lambda self: types.SimpleNamespace(first_spectrum=1, last_spectrum=min(self.shown, 48)))
    def refresh_view_of_file(self): self.shown += 10
    def __getattr__(self, name): return getattr(self.raw, name)

thermo_child._PAUSE_S = 0
print(*(getattr(item, "number", item) for item in thermo_child.scans(Acquiring(), follow=True)), flush=True)
"""


@pytest.fixture
def raw():
    package("fisher_py")
    program("mono")
    return shared("formats/thermo/small.RAW")


def test_raw_file_under_any_name_agrees_with_its_mzml_and_stays_out_of_this_process(raw, tmp_path):
    ours = list(read_scans(saved(tmp_path, raw.read_bytes(), "Läufe 試料.dat")))

    for scan, twin in zip(ours, read_scans(shared("formats/mzml/thermo_small_centroid.mzML")), strict=True):
        assert (scan.id, scan.level, scan.analyzer) == (twin.id, twin.level, twin.analyzer)
        assert scan.activation == twin.activation
        assert (scan.rt_s, scan.injection_ms) == pytest.approx((twin.rt_s, twin.injection_ms), abs=0.01)
    assert {scan.analyzer for scan in ours if scan.profile} == {"ion_trap"}
    assert "fisher_py" not in sys.modules


@pytest.mark.skipif(sys.platform == "win32", reason="links need an administrator")
def test_link_to_a_raw_file_with_a_foreign_name_is_read(raw, tmp_path):
    (tmp_path / "link.raw").symlink_to(saved(tmp_path, raw.read_bytes(), "Läufe 試料.raw"))

    assert next(read_scans(tmp_path / "link.raw")).number == 1


def test_cut_raw_file_is_named_without_a_stack_trace(raw, tmp_path):
    _, message = read_until_cut(saved(tmp_path, raw.read_bytes()[:400_000]))

    assert "incomplete" in message
    assert "\n" not in message


def test_raw_file_in_acquisition_gives_each_scan_once(raw, tmp_path):
    done = subprocess.run([sys.executable, "-c", ACQUISITION, raw], capture_output=True, text=True, cwd=tmp_path)

    items = done.stdout.split()
    assert [item for item in items if item != "idle"] == [str(number) for number in range(1, 49)]
    assert items.count("idle") == 5


def test_crash_of_thermos_library_becomes_a_message(tmp_path, monkeypatch):
    saved(tmp_path, "import os; os._exit(134)", "fisher_py.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    with pytest.raises(InputError, match="Thermo's reader crashed"):
        list(read_scans(shared("formats/thermo/small.RAW")))


def test_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "fisher_py", None)

    with pytest.raises(InputError, match=r"pip install 'pepstream\[thermo\]'"):
        list(read_scans(shared("formats/thermo/small.RAW")))


def test_blank_or_odd_trailer_value_is_unknown():
    trailer = {"blank": " ", "odd": "n/a", "german": "445,12"}

    assert [trailer_number(trailer, key) for key in (*trailer, "absent")] == [None, None, 445.12, None]


@pytest.mark.parametrize(("monoisotopic", "chosen"), [(499.0, 499.0), (0.0, 500.0), (None, 500.0), (510.0, 500.0)])
def test_monoisotopic_mz_is_taken_only_near_the_window(monoisotopic, chosen):
    assert precursor_mz(monoisotopic, 500.0, 2.0) == chosen
