"""Every shared sample file gives the values that independent readers found in it."""

import csv

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.database.fasta import read_fasta
from tests.support import SHARED, package, program, shared


def expected(*, sequences):
    table = SHARED / "formats/expected.tsv"
    if not table.exists():
        return [{"file": "expected.tsv"}]  # the test then skips, or fails in CI
    with table.open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        trusted = (row for row in rows if not row["file"].startswith("bruker/"))  # those rows are not calibrated
        return [row for row in trusted if row["file"].startswith("fasta/") == sequences]


def near(text, **tolerance):
    return pytest.approx(float(text), **tolerance) if text else None


def total(scan):
    return scan.intensity.sum(dtype=np.float64)


@pytest.mark.parametrize("row", expected(sequences=False), ids=lambda row: row["file"])
def test_spectrum_file_gives_the_expected_values(row):
    path = shared(f"formats/{row['file']}")
    if row["read_by"] == "fisher-py":
        package("fisher_py")
        program("mono")

    scans = list(read_scans(path))

    ms2 = [scan for scan in scans if scan.level == 2]
    assert (len(scans), len(ms2)) == (int(row["spectra"]), int(row["ms2_spectra"]))
    for scan in scans:
        assert (scan.mz.dtype, scan.intensity.dtype, scan.mz.size) == (np.float64, np.float32, scan.intensity.size)
        assert (np.diff(scan.mz) >= 0).all()
        assert scan.mz.flags.writeable and scan.mz.flags.c_contiguous  # else numba compiles its kernels again
    if ms2:
        first, ion = ms2[0], ms2[0].precursor
        charges = ([ion.charge] if ion.charge else ion.possible_charges) if ion else []
        assert (first.id or "") == row["first_ms2_id"]
        assert (ion and ion.mz) == near(row["precursor_mz"], abs=1e-4)
        assert ",".join(map(str, charges)) == row["charge"]
        assert first.rt_s == near(row["rt_seconds"], abs=1e-3)
        assert (first.mz.size, total(first)) == (int(row["peaks"]), near(row["intensity_sum"], rel=1e-6))
        assert sum(scan.mz.size for scan in ms2) == int(row["all_ms2_peaks"])
        assert sum(map(total, ms2)) == near(row["all_ms2_intensity_sum"], rel=1e-6)


@pytest.mark.parametrize("row", expected(sequences=True), ids=lambda row: row["file"])
def test_sequence_file_gives_the_expected_values(row):
    sequences = [sequence for _, sequence in read_fasta(shared(f"formats/{row['file']}"))]

    assert len(sequences) == int(row["entries"])
    assert len("".join(sequences).replace("*", "")) == int(row["residues"])
