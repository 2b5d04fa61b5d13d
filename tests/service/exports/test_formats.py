"""Each format is judged by a schema or a reader that is not ours."""

import gzip
import json
import os
import re
import shutil
import subprocess
from functools import cache
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import xmlschema
from lxml import etree
from psims.controlled_vocabulary import obo_cache
from pyteomics import mass, mzid, mztab, pepxml

from pepstream.engine.errors import InputError
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.settings import Settings
from pepstream.service.exports import formats, pin, stored
from pepstream.service.exports.modified import placed
from pepstream.service.exports.stored import StoredRun
from pepstream.service.exports.vocabulary import TERMS
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.support import ROOT, absent, shared

obo_cache.use_remote = False


@cache
def schema(name):
    path = shared(f"formats/schemas/{name}")
    if name.startswith("mzIdentML"):
        return etree.XMLSchema(file=str(path))
    return xmlschema.XMLSchema11(str(path)) if name.startswith("pepXML") else json.loads(path.read_text("utf-8"))


def validate(export, *where):
    schema("mzIdentML1.2.0.xsd").assertValid(etree.fromstring(Path(export("mzid", *where)[0]).read_bytes()))
    schema("pepXML_v122.xsd").validate(export("pepxml", *where)[0])
    jsonschema.validate(json.loads(Path(export("mzqc", *where)[0]).read_bytes()), schema("mzqc_schema.json"))


@pytest.mark.parametrize("run", ["=run/<1>", "open"])
def test_the_schemas_accept_closed_and_open_runs(export, run):
    validate(export, run)


def test_a_run_without_matches_is_exported_where_the_format_allows_it(export, store, tmp_path):
    schema("pepXML_v122.xsd").validate(export("pepxml", "empty")[0])
    jsonschema.validate(json.loads(Path(export("mzqc", "empty")[0]).read_bytes()), schema("mzqc_schema.json"))
    assert [len(Path(path).read_bytes().splitlines()) for path in export("tsv", "empty") + export("pin", "empty")] == [
        1
    ] * 4
    with pytest.raises(InputError, match="must hold at least one"):
        formats.export(store, "empty", "mzid", tmp_path / "mzid")
    assert not list((tmp_path / "mzid").iterdir())


@pytest.mark.parametrize(
    "values",
    [
        {"preset": "tmt", "enzyme": "semi-lys-n", "precursor-tol": "1.5Da", "fragment-bin": 1.0005},
        {"scoring": "sequest-1994", "fixed-mod": "none"},
        {"enzyme": "chymotrypsin", "variable-mod": ["Gln->pyro-Glu:nterm-Q", "protein-cterm+12.345", "Phospho:STY"]},
    ],
)
def test_the_schemas_accept_other_settings_and_odd_names(export, tmp_path, monkeypatch, values):
    monkeypatch.setattr(synthetic, "SETTINGS", Settings.parse(values))
    name = '%zz [a] & "b" \x07 µ'
    with Writer(tmp_path / "data") as writer:
        synthetic.write_run(writer, name, 20, metadata={"file": "my run.raw"})

    validate(export, name, tmp_path / "data")
    assert b'location="my%20run.raw"' in Path(export("mzid", name, tmp_path / "data")[0]).read_bytes()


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

    assert (read["targets"], read["accepted"]) == ([36, 36 + 6], 36)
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

    assert placed("[+229.1629]-AK[+343.2059]S[+5.0000]-[-0.9840]", settings) == [
        (0, 229.162932),
        (2, 229.162932),
        (2, 114.042927),
        (3, 5.0),
        (4, -0.984016),
    ]


@pytest.mark.parametrize(
    ("numbers", "ids", "expected"),
    [
        ((7, 9), ("frame=1 scan=7", "frame=1 scan=9"), ["frame=1 scan=7", "frame=1 scan=9"]),
        ((7, 9), ("a title", "another"), ["scan=7", "scan=9"]),
        ((7, 7), ("scan=7", "scan=7"), ["index=0", "index=1"]),
        ((None, None), (None, None), ["index=0", "index=1"]),
    ],
)
def test_each_spectrum_gets_an_id_of_its_own(tmp_path, numbers, ids, expected):
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        for seq, number, native_id in zip((1, 2), numbers, ids, strict=True):
            result = synthetic.result(4)
            result.seq, result.scan.number, result.scan.id = seq, number, native_id
            writer.add_result("run", result)

    run = StoredRun.load(Store(tmp_path), "run")
    assert [run.spectrum_ids().of(psm) for psm, _ in run.found.judged()] == expected


@pytest.mark.parametrize("name", formats.FORMATS)
def test_the_size_of_the_pieces_that_are_read_changes_nothing(export, monkeypatch, name):
    def texts():
        return [re.sub(r"\d{4}-\d\d-\d\dT[\d:]+", "", Path(path).read_text("utf-8")) for path in export(name)]

    whole = texts()
    monkeypatch.setattr(stored, "_ROWS_A_READ", 3)
    monkeypatch.setattr(pin, "_ROWS_A_MATRIX", 5)

    assert texts() == whole


def test_a_run_that_is_opened_again_during_its_export_is_not_written_in_part(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run")
        run = StoredRun.load(Store(tmp_path), "run")
        synthetic.open_run(writer, "run")

    for read in (run.found.judged, run.found.peptides):
        with pytest.raises(InputError, match="opened again while it was being exported"):
            list(read())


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
