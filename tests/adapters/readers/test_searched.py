"""Files on their way through `pepstream search`."""

import pytest

from tests.adapters.follow.commands import command, table
from tests.adapters.readers.samples import saved
from tests.support import fasta, package, program, shared


@pytest.mark.parametrize(
    "twins",
    [
        ("mzml/thermo_small_centroid.mzML", "mgf/msconvert_no_charge.mgf", "thermo/small.RAW"),
        ("mgf/thermo_really_small.mgf", "thermo/really_small.raw"),
        ("mzml/thermo_tmt_ms3.mzML", "mzxml/tmt_ms3_64bit.mzXML"),
    ],
    ids=lambda twins: twins[0],
)
def test_same_data_in_other_formats_gives_the_same_identifications(tmp_path, twins):
    package("fisher_py")
    program("mono")
    # An MGF does not name the analyser, so the bins are fixed.
    settings = ["--fasta", fasta("crap"), "--precursor-tol", "3Da", "--fragment-bin", "1.0005"]

    found = []
    for file in twins:
        assert command("search", shared(f"formats/{file}"), *settings, "--out", tmp_path) == 0
        found.append(sorted(table(tmp_path / "psms.tsv", "scan", "charge", "proforma", "xcorr")))

    assert found[0]
    assert all(each == found[0] for each in found)


def test_cut_file_is_searched_as_far_as_it_goes_and_the_exit_code_says_so(tmp_path, capsys):
    whole = shared("formats/mzml/thermo_small_centroid.mzML")
    cut = saved(tmp_path, whole.read_bytes()[:400_000], whole.name)
    settings = ["--fasta", fasta("crap"), "--precursor-tol", "3Da", "--out"]

    assert command("search", whole, *settings, tmp_path / "whole") == 0
    assert command("search", cut, *settings, tmp_path / "cut") == 2

    kept, every = (
        sorted(table(tmp_path / name / "psms.tsv", "scan", "peptide"), key=lambda row: int(row[0]))
        for name in ("cut", "whole")
    )
    assert 0 < len(kept) < len(every)
    assert kept == every[: len(kept)]
    assert f"{cut}: the file looks incomplete" in capsys.readouterr().err
