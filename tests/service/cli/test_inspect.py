import csv
import json

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.settings import Settings
from pepstream.service.cli.main import main
from tests.engine.inspection.samples import acquired, miscalibrated, organisms, write_mgf
from tests.support import fasta, shared, spectra

ORGANISMS = dict(zip(("first", "second"), organisms(2), strict=True))


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "organisms é").mkdir()
    for name, proteome in ORGANISMS.items():
        (folder / f"{name}.fasta").write_text("".join(f">{key}\n{proteome[key].sequence}\n" for key in proteome))
    (folder / "crap.fasta").write_text(">keratin\nMSRQFSSRSGYRSGGGFSSGSAGIINYQRR\n")
    (folder / "README.txt").write_text("not a database")
    return folder


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        captured = capsys.readouterr()
        return captured.err if code else captured.out

    return run


def accepted(out):
    with (out / "psms.tsv").open(encoding="utf-8") as file:
        return [(row["run"], row["proforma"]) for row in csv.DictReader(file, delimiter="\t") if row["accepted"] == "1"]


def test_each_file_gets_its_organism_and_settings_and_the_config_file_gives_the_same(run, folder, tmp_path):
    plain = write_mgf(tmp_path / "plain.mgf", acquired(ORGANISMS["first"], {}))
    scans = [miscalibrated(scan, 40) for scan in acquired(ORGANISMS["second"], {"preset": "tmt"})]
    labelled, config = write_mgf(tmp_path / "TMT_run.mgf", scans), tmp_path / "found.toml"

    said = run("search", plain, labelled, "--fasta", folder, "--out", tmp_path / "both")
    config.write_text(run("inspect", plain, labelled, "--fasta", folder), encoding="utf-8")
    run("search", labelled, "--config", config, "--profile", "TMT_run", "--infer", "off", "--out", tmp_path / "one")

    assert "searched with first.fasta, which fits as well as any" in said
    assert "Label TMT" in said
    assert "of +40 ppm" in said
    both, one = accepted(tmp_path / "both"), accepted(tmp_path / "one")
    assert sum(name == "plain" for name, _ in both) > 100
    assert len(set(one) & set(both)) > 0.95 * len(set(one)) > 70


def test_json_says_where_each_setting_came_from(run, folder, tmp_path):
    path = write_mgf(tmp_path / "run.mgf", acquired(ORGANISMS["second"], {"enzyme": "asp-n"}))
    path.write_text(f"PFA=1\n{path.read_text()}")
    (config := tmp_path / "config.toml").write_text("fdr = 0.02\n[profiles.mine]\nisotopes = '0'\n")
    flags = ("--config", config, "--profile", "mine", "--preset", "phospho", "--length", "7-30", "--json")

    [entry] = json.loads(run("inspect", path, "--fasta", folder, *flags))

    sources = {key: each["source"] for key, each in entry["origins"].items() if each["source"] != "default"}
    assert sources == {
        **{"missed-cleavages": "file", "fdr": "config", "isotopes": "profile", "variable-mod": "preset"},
        **{"length": "flag", "enzyme": "inferred", "fasta": "inferred"},
    }
    assert [each.rpartition("/")[2].rpartition("\\")[2] for each in entry["fasta"]] == ["second.fasta", "crap.fasta"]


def test_the_switch_and_a_given_setting_leave_the_search_alone_and_the_cause_is_named(run, folder, tmp_path):
    path = write_mgf(tmp_path / "run.mgf", acquired(ORGANISMS["first"], {"preset": "itraq4"}, 200))
    search = ("search", path, "--fasta", folder / "first.fasta", "--out", tmp_path)

    assert "`pepstream inspect` tells" in run(*search, "--infer", "off")
    assert not accepted(tmp_path)
    assert "fits better: mass-range 600-6000, fixed-mod C+57.021464 K+144.102063" in run(
        *search, "--fixed-mod", "Carbamidomethyl:C"
    )
    assert not accepted(tmp_path)


def test_mistakes_are_named(run, folder, tmp_path):
    search = ("search", write_mgf(tmp_path / "run.mgf", acquired(ORGANISMS["first"], {}, 5)), "--out", tmp_path)

    assert "--infer is off" in run(*search, "--fasta", folder, "--infer", "off", code=2)
    assert "without a FASTA file" in run(*search, "--fasta", tmp_path, code=2)
    assert "unknown profile 'hela'" in run(*search, "--fasta", folder, "--profile", "hela", code=2)


def test_real_runs_keep_the_defaults_that_fit(run):
    entries = json.loads(run("inspect", *spectra("human-hcd")[:2], "--fasta", fasta("human"), "--json"))

    assert [(each["outcome"], each["settings"]) for each in entries] == [("fits", Settings().to_dict())] * 2


def test_a_real_ion_trap_run_gets_its_resolution_and_its_offset(run, tmp_path):
    scans = [scan for scan in read_scans(spectra("ecoli-mpa")[0]) if scan.precursor.charge][200:]

    [entry] = json.loads(run("inspect", write_mgf(tmp_path / "run.mgf", scans), "--fasta", fasta("ecoli"), "--json"))

    assert entry["settings"]["fragment-bin"] == 1.0005
    assert entry["settings"]["precursor-offset-ppm"] == pytest.approx(-155, abs=30)  # the median of Comet's matches


def test_a_real_tmt_run_gets_its_label(run):
    text = run("inspect", shared("data/tmt/tmt10_ms2_few_spectra.mzML.gz"), "--fasta", fasta("human"))

    assert 'fixed-mod = ["C+57.021464", "K+229.162932", "nterm+229.162932"]' in text
