"""Each format is judged by a schema or a reader that is not ours."""

import gzip
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from lxml import etree
from pyteomics import mass, mzid, mztab, pepxml

from pepstream.engine.confidence.final import Report
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.results import FEATURE_NAMES, Verdict
from pepstream.engine.settings import Settings
from pepstream.service.cli.main import main
from pepstream.service.exports import formats, matches
from pepstream.service.exports.modified import placed
from pepstream.service.exports.vocabulary import TERMS
from pepstream.service.project import stored
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.exports.psi import broken_rules, schema
from tests.service.exports.test_tables import table
from tests.service.store import synthetic
from tests.support import ROOT, absent


def validate(export, *where):
    document = etree.fromstring(Path(export("mzid", *where)[0]).read_bytes())
    schema("mzIdentML1.2.0.xsd").assertValid(document)
    assert not broken_rules(document) and document.find(".//{*}cvParam[@accession='MS:1002495']") is not None
    schema("pepXML_v122.xsd").validate(export("pepxml", *where)[0])
    jsonschema.validate(json.loads(Path(export("mzqc", *where)[0]).read_bytes()), schema("mzqc_schema.json"))


@pytest.mark.parametrize("run", ["=run/<1>", "open"])
def test_the_schemas_accept_closed_and_open_runs(export, run):
    validate(export, run)


def test_a_run_without_matches_is_exported_where_the_format_allows_it(export, store, tmp_path):
    schema("pepXML_v122.xsd").validate(export("pepxml", "empty")[0])
    jsonschema.validate(json.loads(Path(export("mzqc", "empty")[0]).read_bytes()), schema("mzqc_schema.json"))
    assert [
        len(Path(path).read_bytes().splitlines()) for path in export("tsv", "empty")[:6] + export("pin", "empty")
    ] == [1] * 7
    with pytest.raises(InputError, match="must hold at least one"):
        stored.export(store, "empty", "mzid", tmp_path / "mzid")
    assert not list((tmp_path / "mzid").iterdir())


@pytest.mark.parametrize(
    "values",
    [
        {"preset": "tmt", "enzyme": "semi-lys-n", "precursor-tol": "1.5Da", "fragment-bin": 1.0005},
        {"scoring": "sequest-1994", "fixed-mod": "none"},
        {"enzyme": "lys-c+asp-n", "variable-mod": ["nterm-C-17.026549", "protein-nterm-M+42.010565"]},
        {"enzyme": "chymotrypsin", "variable-mod": ["Gln->pyro-Glu:nterm-Q", "protein-cterm+12.345", "Phospho:STY"]},
    ],
)
def test_the_schemas_accept_other_settings_and_odd_names(export, tmp_path, monkeypatch, values):
    monkeypatch.setattr(synthetic, "SETTINGS", Settings.parse(values))
    name = '%zz [a] & "b" \x07 µ'
    with Writer(tmp_path / "data") as writer:
        synthetic.write_run(writer, name, 20, metadata={"file": "my run.raw"})

    validate(export, name, tmp_path / "data")
    assert b'location="my run.raw"' in Path(export("mzid", name, tmp_path / "data")[0]).read_bytes()


def test_every_term_is_in_the_vocabularies_under_its_accession():
    folder = files("psims.controlled_vocabulary.vendor")
    text = "".join(gzip.decompress((folder / f"{name}.obo.gz").read_bytes()).decode() for name in ("psi-ms", "unit"))
    known = set(re.findall(r"^id: (\S+)\r?\nname: (.*?)\r?$", text, re.MULTILINE))

    assert {(accession, name) for name, accession in TERMS.items()} <= known


def test_pyteomics_reads_mzidentml(export, store):
    (path,) = export("mzid")
    final = store.verdicts("=run/<1>")

    with mzid.MzIdentML(path) as reader:
        results = list(reader)
        reader.reset()
        groups = list(reader.iterfind("ProteinAmbiguityGroup"))

    best = [result["SpectrumIdentificationItem"][0] for result in results]
    assert [result["spectrumID"] for result in results] == [f"scan={1000 + seq}" for seq in final]
    assert [item["passThreshold"] for item in best] == [verdict.accepted for verdict in final.values()]
    assert [item["PSM-level q-value"] for item in best] == pytest.approx([each.q_value for each in final.values()])
    assert [item.get("manual validation") for item in best[:3]] == ["yes", None, "no"]
    assert [item["PeptideEvidenceRef"][0]["isDecoy"] for item in best[:3]] == [False, False, True]
    assert [item["PeptideSequence"] for item in results[0]["SpectrumIdentificationItem"]] == ["SHAWEDPEPK", "VVEEAENGR"]
    for item in best:
        shift_da = sum(each["monoisotopicMassDelta"] for each in item.get("Modification", []))
        calculated = mass.fast_mass(item["PeptideSequence"], charge=2) + shift_da / 2
        assert item["calculatedMassToCharge"] == pytest.approx(calculated, abs=1e-4)
        for place in (each for each in item["PeptideEvidenceRef"] if not each["isDecoy"]):
            around = f"-{place['Seq']}-"[place["start"] - 1 : place["end"] + 2]
            assert around == place["pre"] + item["PeptideSequence"] + place["post"]
    modifications = {(each["location"], each["name"]) for item in best for each in item.get("Modification", [])}
    assert modifications >= {(0, "Acetyl"), (2, "Carbamidomethyl"), (2, "Oxidation")}
    assert {group["ProteinDetectionHypothesis"][0]["accession"] for group in groups} >= set(synthetic.PROTEOME)


def test_pyteomics_reads_pepxml(export, store):
    with pepxml.read(export("pepxml")[0]) as reader:
        queries = [query for query in reader if "_second." not in query["spectrum"]]
    matches = [result.match for result in store.results("=run/<1>") if result.match]

    hits = [query["search_hit"][0] for query in queries]
    assert [hit["peptide"] for hit in hits] == [match.peptide for match in matches]
    assert [hit["search_score"]["xcorr"] for hit in hits] == pytest.approx([match.xcorr for match in matches])
    assert list(hits[0]["search_score"])[:6] == ["xcorr", "deltacn", "deltacnstar", "spscore", "sprank", "expect"]
    assert [hit["search_score"]["spscore"] for hit in hits] == pytest.approx([match.features[0] for match in matches])
    assert [tuple(each["protein"] for each in hit["proteins"]) for hit in hits] == [match.proteins for match in matches]
    assert (queries[0]["start_scan"], queries[0]["assumed_charge"], queries[0]["retention_time_sec"]) == (1003, 2, 1.5)
    assert 'name="mark" value="yes"' in Path(export("pepxml")[0]).read_text("utf-8")
    masses = {hit["peptide"]: [(each["position"], each["mass"]) for each in hit["modifications"]] for hit in hits}
    assert masses["ACDEFGHK"] == [(2, 160.0307)]
    assert masses["MDEVLATGR"] == [(0, 43.0184)]


def test_pyteomics_reads_mztab(export, store):
    tables = mztab.MzTab(export("mztab")[0], table_format="dict")
    psms, proteins = tables.spectrum_match_table["rows"], tables.protein_table["rows"]

    assert (tables.version, tables.mode, tables.type) == ("1.0.0", "Summary", "Identification")
    assert len({row["PSM_ID"] for row in psms}) == 48 + 6
    assert [(row["PSM_ID"], row["unique"], row["start"], row["pre"]) for row in psms[:2]] == [
        (1, 0, 27, "K"),
        (1, 0, 19, "K"),
    ]
    assert (psms[0]["spectra_ref"], psms[0]["opt_global_mark"]) == ("ms_run[1]:scan=1003", "yes")
    assert psms[0]["search_engine_score[2]"] == store.result("=run/<1>", 3).match.xcorr
    assert {row["modifications"] for row in psms} >= {None, "0-UNIMOD:1", "2-UNIMOD:4", "2-UNIMOD:35"}
    assert sum(row["opt_global_accepted"] for row in proteins) == 3
    assert mztab.MzTab(export("mztab", "empty")[0], table_format="dict").spectrum_match_table["rows"] == []


def test_mokapot_reads_pin_and_pepxml(export):
    """mokapot 0.10 needs numpy 1 and pandas 2, so it has an environment of its own."""
    folders = [ROOT / "build" / "mokapot" / name for name in ("bin", "Scripts")]
    python = shutil.which("python", path=os.pathsep.join(map(str, folders))) or absent("mokapot in build/mokapot")
    program = """if True:
        import json, sys, mokapot
        pin, xml = mokapot.read_pin(sys.argv[1]), mokapot.read_pepxml(sys.argv[2], decoy_prefix="DECOY_")
        best = pin.assign_confidence(pin.data["xcorr"].values, eval_fdr=0.05).psms
        print(json.dumps({
            "targets": [int(pin.targets.sum()), int(xml.targets.sum())],
            "accepted": int((best["mokapot q-value"] <= 0.05).sum()),
            "features": list(pin.features) + list(xml.features),
            "proteins": pin.data["Proteins"][0],
            "peptides": list(pin.peptides),
        }))
    """
    command = [python, "-c", program, *export("pin"), *export("pepxml")]

    read = json.loads(subprocess.check_output(command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}).splitlines()[-1])

    assert (read["targets"], read["accepted"]) == ([36 + 6, 36 + 6], 36 + 6)
    assert set(read["features"]) >= {*FEATURE_NAMES, "xcorr", "delta_cn", "expect"}
    assert not {"decoy", "score", "q_value", "accepted", "mark"} & set(read["features"])
    assert read["proteins"] == "sp|P00001|ONE_TEST\t'=cmd|two"
    assert {"-.n[42.0106]MDEVLATGR.A", "K.LM[15.9949]NPQMSTK.S"} <= set(read["peptides"])


def test_mzqc_holds_the_runs_counts(export):
    document = json.loads(Path(export("mzqc")[0]).read_bytes())
    values = {each["name"]: each["value"] for each in document["mzQC"]["runQualities"][0]["qualityMetrics"]}

    assert (values["number of MS1 spectra"], values["number of MS2 spectra"]) == (6, 54)
    assert (values["count of identified spectra"], values["number of identified protein groups"]) == (36, 3)
    assert (values["retention time acquisition range"], values["precursor ppm deviation mean"]) == ([0.5, 30], -1.5)
    assert values["MS2 known precursor charges fractions"] == {"MS:1000041": [2], "UO:0000191": [1]}


def test_the_sum_at_a_site_is_split_into_its_modifications():
    settings = Settings.parse({"preset": "tmt", "variable-mod": ["GG:K", "Amidated:cterm"]})

    found = placed("[+229.1629]-AK[+343.2059]S[+5.0000]-[-0.9840]", settings)

    assert [(position, mass_da, known and known.name) for position, mass_da, known in found] == [
        (0, 229.162932, "TMT6plex"),
        (2, 229.162932, "TMT6plex"),
        (2, 114.042927, "GG"),
        (3, 5.0, None),
        (4, -0.984016, "Amidated"),
    ]


def test_the_check_of_the_rules_finds_a_parent_term_and_a_foreign_one(export):
    text = Path(export("mzid")[0]).read_bytes().replace(b"MS:1000584", b"MS:1000560")

    broken = broken_rules(etree.fromstring(text.replace(b"MS:1002251", b"MS:1000799")))

    assert broken == {"SpectraDataFileFormat_must_rule", "SoftwareName_must_rule"}


def test_every_coisolated_peptide_is_in_every_format(export, tmp_path):
    results, third = [synthetic.result(seq) for seq in range(1, 61)], synthetic.match("QQHSSDFIK")
    third.features, third.ppm = np.append(third.features, np.float32([0.5, 1, 0])), 2.0  # MS1 showed it
    results[2].match.second.second, results[2].verdict.second.second = third, Verdict(3, 0.5, False, "evalue")
    verdicts = [replace(result.verdict) for result in results if result.match]
    verdicts[0].second = Verdict(2, 0.5, False, "evalue", Verdict(3, 0.002, True, "evalue"))
    with Writer(tmp_path / "data") as writer:
        writer.open_run("run", replace(synthetic.SETTINGS, chimeric=None), synthetic.PROTEOME, FEATURE_NAMES)
        for result in results:
            writer.add_result("run", result)
        seqs = [result.seq for result in results if result.match]
        synthetic.close(writer, "run", seqs, Report(verdicts, [], [], [], "evalue"))
    where, peptides = ("run", tmp_path / "data"), ["SHAWEDPEPK", "VVEEAENGR", "QQHSSDFIK"]
    own_mz = mass.fast_mass("QQHSSDFIK", charge=2) + 2e-6 * third.mass_da / 2

    validate(export, *where)
    psms, _, _, further, *_ = map(table, export("tsv", *where))
    assert (len(further), list(further[0])[:-2], psms[0]["second_peptide"]) == (7, list(psms[0]), "VVEEAENGR")
    columns = "scan", "rank", "peptide", "accepted", "accepted_live", "measured"
    assert [[row[name] for name in columns] for row in further[:2]] == [
        ["1003", "2", "VVEEAENGR", "0", "1", "0"],
        ["1003", "3", "QQHSSDFIK", "1", "0", "1"],
    ]
    assert float(further[1]["precursor_mz"]) == pytest.approx(own_mz, abs=1e-4)
    with mzid.MzIdentML(export("mzid", *where)[0]) as reader:
        items = next(reader)["SpectrumIdentificationItem"]
    assert [(each["rank"], each["PeptideSequence"]) for each in items] == list(enumerate(peptides, 1))
    assert items[2]["experimentalMassToCharge"] == pytest.approx(own_mz, abs=1e-4)
    hits = etree.parse(export("pepxml", *where)[0]).findall(".//{*}search_hit")
    assert [hit.get("peptide") for hit in hits[:3]] == peptides
    rows = mztab.MzTab(export("mztab", *where)[0], table_format="dict").spectrum_match_table["rows"]
    assert {row["opt_global_rank"]: row["sequence"] for row in rows[:4]} == dict(enumerate(peptides, 1))
    assert [row["SpecId"] for row in table(export("pin", *where)[0])[:4]] == ["run_3", "run_3_2", "run_3_3", "run_4"]


def test_a_protein_refers_to_the_fasta_that_it_is_from(export, tmp_path, monkeypatch):
    proteins = list(synthetic.PROTEOME.values())
    for name, some in (("a.fasta", proteins[:1]), ("b.fasta", proteins[1:])):
        (tmp_path / name).write_text("".join(f">{each.name}\n{each.sequence}\n" for each in some))
    monkeypatch.setattr(synthetic, "PROTEOME", Proteome.read([tmp_path / "a.fasta", tmp_path / "b.fasta"]))
    with Writer(tmp_path / "data") as writer:
        synthetic.write_run(writer, "run", 40)

    sequences = etree.parse(export("mzid", "run", tmp_path / "data")[0]).iterfind(".//{*}DBSequence")
    databases = {each.get("accession").removeprefix("DECOY_"): each.get("searchDatabase_ref") for each in sequences}
    assert databases.pop(proteins[0].name) == "database_1"
    assert set(databases.values()) == {"database_2"}


def test_each_fasta_is_a_database_of_its_own(export, tmp_path, monkeypatch):
    monkeypatch.setattr(synthetic.PROTEOME, "sources", ("human 1.fasta", "crap.fasta"))
    with Writer(tmp_path / "data") as writer:
        synthetic.write_run(writer, "run", 20)
    where = "run", tmp_path / "data"

    validate(export, *where)
    databases = etree.parse(export("mzid", *where)[0]).iterfind(".//{*}SearchDatabase")
    assert [each.get("location") for each in databases] == ["human 1.fasta", "crap.fasta"]
    text = Path(export("pepxml", *where)[0]).read_text("utf-8")
    assert 'local_path="human 1.fasta"' in text and 'name="database_2" value="crap.fasta"' in text


@pytest.mark.parametrize("name", [name for name in formats.FORMATS if name not in ("msstats", "library")])  # no rows
def test_replacing_another_runs_file_is_warned_of(export, caplog, name):
    for run, warnings in [("open", 0), ("open", 0), ("=run/<1>", 1), ("=run/<1>", 1)]:
        export(name, run)
        assert caplog.text.count("give each run its own --out") == warnings


def test_a_report_goes_into_a_new_folder_and_warns_before_it_replaces_another(store, tmp_path, caplog):
    folder = tmp_path / "2026.10"
    for run, out, warnings in [("open", "/", 0), ("open", "/open.html", 0), ("empty", "/open.html", 1)]:
        assert main(["report", run, f"--data-dir={store.path.parent}", f"--out={folder}{out}", "--spectra=0"]) == 0
        assert caplog.text.count("give each run its own --out") == warnings
    assert [path.name for path in folder.iterdir()] == ["open.html"]


@pytest.mark.parametrize("name", formats.FORMATS)
def test_the_size_of_the_pieces_that_are_read_changes_nothing(export, monkeypatch, name):
    def texts():
        return [re.sub(r"\d{4}-\d\d-\d\dT[\d:]+", "", Path(path).read_text("utf-8")) for path in export(name)]

    whole = texts()
    monkeypatch.setattr(stored, "_ROWS_A_READ", 3)
    monkeypatch.setattr(matches, "_PIECE", 5)

    assert texts() == whole


def test_a_run_that_is_opened_again_during_its_export_is_not_written_in_part(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run")
        synthetic.write_run(writer, "other")
        run = stored.open_project(Store(tmp_path), ["run", "other"])
        synthetic.open_run(writer, "run")

    with pytest.raises(InputError, match=r"opened again.* while it was being exported"):
        formats.write_formats(run, ["tsv"], tmp_path / "out")
    assert not (tmp_path / "out" / "psms.tsv").exists()


def test_the_proteins_of_a_widely_shared_peptide_are_named_once_and_the_later_matches_say_so(export, tmp_path):
    names = tuple(f"shared{n}" for n in range(600))
    with Writer(tmp_path / "data") as writer:
        synthetic.open_run(writer, "run")
        for seq in range(1, 31):
            result = synthetic.result(4)
            result.seq, result.match.proteins = seq, names
            writer.add_result("run", result)
    where = "run", tmp_path / "data"

    validate(export, *where)
    mzid_text, pepxml_text, mztab_text, psms = (
        Path(export(name, *where)[0]).read_text("utf-8") for name in ("mzid", "pepxml", "mztab", "tsv")
    )
    assert mzid_text.count("<PeptideEvidenceRef") == mztab_text.count("\nPSM\t") == 600 + 29 * 10
    assert mzid_text.count("<SpectrumIdentificationItemRef") == 30 + 599
    assert pepxml_text.count("<alternative_protein") == 599 + 29 * 9
    assert [text.count("590 more, named at the first") for text in (mzid_text, pepxml_text, mztab_text)] == [29] * 3
    assert len(mztab.MzTab(export("mztab", *where)[0], table_format="dict").spectrum_match_table["rows"]) == 890
    assert psms.count(";".join(names)) == 30
