"""Whole searches of the shared cases about databases, modifications and flags."""

import csv
import gzip
import re

import pytest

from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.policies.targets import read_targets
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.settings import Settings
from pepstream.service.cli.main import main
from pepstream.service.exports.record import RECORDS
from tests.support import fasta, shared


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture
def search(tmp_path):
    def accepted(spectra, flags="", databases=None):
        path = shared(spectra if databases else f"cases/faults/{spectra}")
        files = [word for each in databases or path.parent.glob("*.fasta") for word in ("--fasta", str(each))]
        assert main(["search", str(path), *files, *flags.split(), "--threads", "1", "--out", str(tmp_path)]) == 0
        return [row for row in table(tmp_path / "psms.tsv") if row["accepted"] == "1"]

    return accepted


def chances(row):
    """By position, of all but oxidation."""
    sites = (site.split(":") for site in row["sites"].split(";") if site)
    return {int(at[1:]): float(chance) for at, name, chance in sites if name != "Oxidation"}


def test_an_acetyl_group_takes_the_place_of_the_label(search, caplog):
    rows = search("acetyl-under-tmt/tmtac.mgf", "--preset tmtpro --variable-mod Acetyl:K")

    assert len(rows) == 12
    assert "[+304.2071]-FADK[+42.0106]LPSEPR" in [row["proforma"] for row in rows]
    assert "Acetyl (K+42.0106) in place of TMTpro" in caplog.text


@pytest.mark.parametrize(("name", "flags"), [("varcam", "--variable-mod Carbamidomethyl:C"), ("varcam2", "")])
def test_alkylation_may_be_variable(search, name, flags):
    rows = search(f"variable-alkylation/{name}.mgf", flags)

    assert ["C[+57.0215]" in row["proforma"] for row in rows] == [False] * 4 + [True] * 4


@pytest.mark.parametrize(
    "flags", ["--enzyme trypsin --enzyme glu-c", "--enzyme [KRDE]|{P} --missed-cleavages 3 --fragment-tol 20ppm"]
)
def test_a_double_digest(search, flags):
    assert len(search("two-enzymes/two.mgf", flags)) == 16


def test_targets_named_like_decoys_are_found(search, tmp_path):
    assert len(search("targets-named-rev/rev.mgf")) == 12
    assert sum(row["accepted"] == "1" for row in table(tmp_path / "proteins.tsv")) == 3


def test_a_sugar_that_every_fragment_has_lost_has_no_site(search):
    rows = search("labile-sugar/hex.mgf", "--variable-mod HexNAc:ST")

    assert len(rows) == 20
    for sites in map(chances, rows):
        assert len(sites) > 1 and list(sites.values()) == pytest.approx([1 / len(sites)] * len(sites), abs=0.01)


def test_our_own_tables_are_lists_of_what_they_accept(search, tmp_path):
    rows = search("two-enzymes/two.mgf", "--enzyme trypsin+glu-c --missed-cleavages 0 --precursor-tol 200Da")
    setup = Setup(Settings(), Proteome.read([shared("cases/faults/two-enzymes/small.fasta")]))
    assert 0 < len(rows) < len(table(tmp_path / "psms.tsv"))

    assert {each.proforma for each in read_targets(tmp_path / "psms.tsv", setup)} == {row["proforma"] for row in rows}
    for name, column, key in (("peptides", "peptide", "peptide"), ("proteins", "proteins", "protein")):
        accepted = {row[column] for row in table(tmp_path / f"{name}.tsv") if row["accepted"] == "1"}
        assert {getattr(each, key) for each in read_targets(tmp_path / f"{name}.tsv", setup)} == accepted


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--fixed-mod TMT6plex:K", "C+57.021464 is not searched"),
        ("--fdr 0.05 --fdr 0.02", "--fdr is given more than once: 0.02 is used, and 0.05 is not"),
        ("--enzyme none --enzyme trypsin", "trypsin is used, and none is not"),
        ("--preset tmt --preset itraq4", "the preset tmt is not used"),
        ("--preset tmt --preset phospho", "TMT6plex (nterm+229.1629); variable: Oxidation (M+15.9949), Phospho"),
        ("--data-dir somewhere", "--data-dir is not used without --run"),
    ],
)
def test_no_flag_is_dropped_silently(search, caplog, flags, told):
    search("targets-named-rev/rev.mgf", flags)

    assert told in caplog.text


@pytest.mark.parametrize(
    ("command", "told"),
    [
        ("ms-comp 500.2", "modifications: fixed: Carbamidomethyl (C+57.0215); variable: none"),
        ("ms-comp 500.2 --tol 5ppm --precursor-tol 9ppm", "9ppm is used, and 5ppm is not"),
        ("ms-tag {mgf} --fasta {fasta} --scan 1,99", "no MS2 scan numbered 99"),
        ("ms-tag {mgf} --fasta {fasta} --scan 1 --max-shift 9", "--max-shift is not used without --homology"),
        ("ms-tag {mgf} --fasta {fasta} --scan 1 --charge 3", "--charge is not used for rev.mgf"),
    ],
)
def test_the_methods_say_what_they_use(caplog, command, told):
    files = {kind: shared(f"cases/faults/targets-named-rev/rev.{kind}") for kind in ("mgf", "fasta")}

    assert main([word.format(**files) for word in command.split()]) == 0
    assert told in caplog.text


def test_real_phosphosites_agree_with_cruxs(search):
    rows = search("data/small/phospho_imac_10.mzML.gz", "--preset phospho", [fasta("human")])
    with gzip.open(shared("data/small/phospho_imac_10.pep.xml.gz"), "rt") as file:
        first_hits = re.findall(r'start_scan="(\d+)".*?modified_peptide="(.*?)"', file.read(), re.DOTALL)
    theirs = {scan: Peptide.parse(text.replace("[", "[+")) for scan, text in first_hits}

    def phosphosites(peptide):
        return {at for at, shift_da in enumerate(peptide.shifts_da, 1) if shift_da > 79}

    for row in rows:
        ours, sites = Peptide.parse(row["proforma"]), chances(row)
        assert ours.sequence == theirs[row["scan"]].sequence
        assert not sites or phosphosites(ours) == set(sorted(sites, key=sites.get)[-len(phosphosites(ours)) :])
        assert phosphosites(ours) == phosphosites(theirs[row["scan"]])
    assert len(rows) == 10


def test_synthetic_hla_peptides_agree_with_their_truth(search):
    databases = [shared("data/hla-synthetic/library.fasta.gz"), fasta("ecoli")]
    rows = search("data/hla-synthetic/SPL2-2.mgf.gz", "--preset hla-1", databases)
    truth = {row["scan"]: re.sub("[^A-Z]", "", row["Peptide"]) for row in table(shared("data/hla-synthetic/truth.tsv"))}

    agreeing = sum(fold_isoleucine(row["peptide"]) == fold_isoleucine(truth[row["scan"]]) for row in rows)
    assert len(rows) > 280 and agreeing >= 0.98 * len(rows)


def test_the_setting_says_which_entries_are_decoys(search):
    assert len(search("targets-named-rev/rev.mgf", "--fasta-decoys REV_")) == 8


def test_modification_names_fit_their_sites_in_the_exports(tmp_path):
    case = shared("cases/faults/modification-names")

    def exported(spectra, flags, name):
        given = [case / spectra, "--fasta", case / "small.fasta", "--format", name, "--out", tmp_path / name]
        assert main(["search", *map(str, given), *flags.split()]) == 0
        (path,) = (each for each in (tmp_path / name).iterdir() if each.suffix != ".tsv" and each.name not in RECORDS)
        return path.read_text(encoding="utf-8")

    text = exported("mods.mgf", "--variable-mod Gln->pyro-Glu:nterm-Q --variable-mod nterm-C-17.026549", "mzid")
    on_cysteine = re.findall(r"(?s)<PeptideSequence>CFESTHEMLLEQLSQHK<.*?</Peptide>", text)
    assert any("UNIMOD:385" in each for each in on_cysteine)
    assert not any('UNIMOD:28"' in each for each in on_cysteine)

    text = exported("tmtac.mgf", "--preset tmtpro --variable-mod K-262.196581", "pepxml")
    assert re.search(r'<aminoacid_modification aminoacid="K"[^>]* mass="170\.105', text)
