import csv
from xml.etree import ElementTree

import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.service.cli.main import main
from tests.engine.methods.synthetic import random_proteome, scan_of, tryptic

PROTEOME = random_proteome(40)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture
def search(tmp_path, capsys):
    """Of 100 scans, every tenth is carbamylated."""
    (tmp_path / "db.fasta").write_text("".join(f">{name}\n{each.sequence}\n" for name, each in PROTEOME.items()))
    sequences = [
        each for protein in PROTEOME.values() for each in tryptic(protein.sequence, (10, 16)) if "C" not in each
    ]
    with (tmp_path / "run.mgf").open("w") as file:
        for place, sequence in enumerate(sequences[:100]):
            scan = scan_of(Peptide(sequence, (0,) * len(sequence), 43.005814 * (place % 10 == 0)).proforma)
            peaks = "".join(f"{mz} {height}\n" for mz, height in zip(scan.mz, scan.intensity, strict=True))
            file.write(f"BEGIN IONS\nPEPMASS={scan.precursor.mz}\nCHARGE=2+\n{peaks}END IONS\n")

    def run(*flags):
        paths = [tmp_path / "run.mgf", "--fasta", tmp_path / "db.fasta", "--out", tmp_path, "--cache-dir", tmp_path]
        assert main(["search", "--second-look", *map(str, paths), "--infer", "off", *flags]) == 0
        return capsys.readouterr().out

    return run


def test_a_search_tallies_what_it_did_not_identify(search, tmp_path):
    printed = search()

    first = table(tmp_path / "shifts.tsv")[0]
    assert [first[key] for key in ("run", "name", "unimod", "shift")] == ["run", "Carbamyl", "5", "43.0058"]
    assert int(first["spectra"]) in range(8, 11)
    assert first["sites"].startswith("N-term")
    assert {int(row["seq"]) % 10 for row in table(tmp_path / "findings.tsv")} == {1}
    assert {row["figure"]: row["percent"] for row in table(tmp_path / "preparation.tsv")}["Over-alkylation"] == "0"
    assert "Carbamyl" in [each.text for each in ElementTree.parse(tmp_path / "shifts.svg").iter()]
    assert "findings in its 100 MS2 scans" in printed


def test_a_sample_of_the_scans_is_called_one(search):
    assert "an even sample of 34 of its 100 MS2 scans" in search("--second-look-scans", "4")
