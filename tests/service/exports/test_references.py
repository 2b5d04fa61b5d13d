"""Every export's references are followed back into the source files, with readers that are not ours."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

import pytest
from lxml import etree
from pyteomics import mgf, ms2, mzml, mztab, mzxml

from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.scan import SourceFile
from pepstream.service.cli.main import main
from pepstream.service.exports import formats
from pepstream.service.project import stored
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.exports.psi import broken_rules, schema, vocabulary
from tests.service.exports.test_tables import table
from tests.service.store import synthetic
from tests.serving import in_thread
from tests.support import fasta, package, shared

# So wide that nearly every scan has a match.
SETTINGS = {
    "precursor-tol": "4Da",
    "fragment-bin": 1.0005,
    "mass-range": "300-5000",
    "length": "4-30",
    "chimeric": "off",
}
FILES = {  # each with the accessions of its format and of its kind of id
    "formats/mzml/thermo_tmt_ms3.mzML": ("MS:1000584", "MS:1001530"),
    "formats/mzml/from_dta.mzML": ("MS:1000584", "MS:1001530"),
    "formats/mzxml/tmt_ms3_64bit.mzXML": ("MS:1000566", "MS:1000776"),
    "formats/mgf/distiller_crlf.mgf": ("MS:1001062", "MS:1000774"),
    "cases/faults/mgf-out-of-order/bymass.mgf": ("MS:1001062", "MS:1000774"),
    "cases/faults/export-source/gel.mgf": ("MS:1001062", "MS:1000774"),
    "formats/ms2/no_z_line.ms2": ("MS:1001466", "MS:1000774"),
    "formats/pkl/several_spectra.pkl": ("MS:1000565", "MS:1000774"),
    "formats/dta/1a.273.2.0728.0728.2.dta": ("MS:1000613", "MS:1000774"),
    "formats/dta": ("MS:1000613", "MS:1000775"),
    "formats/bruker/dda_pasef.d": ("MS:1002817", "MS:1002818"),
    "formats/thermo/small.RAW": ("MS:1000563", "MS:1000768"),
}
TERMS = {Path(name).name: terms for name, terms in FILES.items()} | {"my run é.mgf": ("MS:1001062", "MS:1000774")}


def precursors(path):
    """For each spectrum in the file's order: the ids that it goes by, its scan number and its precursor's m/z."""
    kind = path.suffix.lower()
    if kind == ".raw":  # as msconvert read it
        return precursors(shared("formats/mzml/thermo_small_centroid.mzML"))
    if kind == ".mzml":
        with mzml.MzML(str(path), use_index=False, decode_binary=False, cv=vocabulary()) as reader:
            found = [(each["id"], each.get("precursorList", {}).get("precursor")) for each in reader]
        ions = [
            (name, each and each[0]["selectedIonList"]["selectedIon"][0]["selected ion m/z"]) for name, each in found
        ]
        return [([name], (re.findall(r"scan=(\d+)", name) or [None])[0], mz) for name, mz in ions]
    if kind == ".mzxml":
        with mzxml.MzXML(str(path), use_index=False, decode_binary=False) as reader:
            return [([f"scan={s['num']}"], s["num"], s.get("precursorMz", [{}])[0].get("precursorMz")) for s in reader]
    if kind == ".mgf":
        with mgf.MGF(str(path), encoding="utf-8") as reader:
            return [([], each["params"].get("scans"), each["params"]["pepmass"][0]) for each in reader]
    if kind == ".ms2":
        with ms2.MS2(str(path)) as reader:
            return [([], each["params"]["scan"][0], each["params"]["precursor m/z"]) for each in reader]
    if kind == ".d":
        query = """
            SELECT Frame, ScanNumBegin, ScanNumEnd, coalesce(MonoisotopicMz, LargestPeakMz)
            FROM PasefFrameMsMsInfo JOIN Precursors ON Precursor = Id
        """
        with closing(sqlite3.connect(f"{(path / 'analysis.tdf').as_uri()}?immutable=1", uri=True)) as db:
            rows = db.execute(query).fetchall()
        return [([f"frame={frame} scan={n}" for n in range(low, end)], None, mz) for frame, low, end, mz in rows]
    if path.is_dir():
        return [([f"file={file.name}"], None, precursors(file)[0][2]) for file in path.iterdir()]
    heads = [block.split() for block in re.split(r"\n\s*\n", path.read_text().strip())]  # pyteomics reads neither
    return [
        ([], None, (float(a) - PROTON_DA) / int(b) + PROTON_DA if kind == ".dta" else float(a)) for a, b, *_ in heads
    ]


class Sources(dict):
    def __missing__(self, path):
        return self.setdefault(path, precursors(Path(path)))

    def by_id(self, path, spectrum_id):
        if spectrum_id.startswith("index=") and not path.endswith("mzML"):
            return self[path][int(spectrum_id[6:])][2]
        (mz,) = [mz for ids, _, mz in self[path] if spectrum_id in ids]
        return mz

    def by_number(self, path, number):
        """None where a number means nothing to other readers, as in a timsTOF run or a folder."""
        if Path(path).is_dir():
            return None
        numbered = [mz for _, own, mz in self[path] if str(own).isdigit() and int(own) == number]
        return numbered[0] if len(numbered) == 1 else self[path][0 if path.endswith("dta") else number - 1][2]


def check(folder, sources, paths):
    """Returns the rows of psms.tsv."""
    rows, by_name = table(folder / "psms.tsv"), {path.name: str(path) for path in paths}
    expected = [(by_name[row["file"]], float(row["precursor_mz"])) for row in rows]
    assert {path for path, _ in expected} == set(by_name.values())

    def agree(found):
        found = list(found)
        assert [path for path, _ in found] == [path for path, _ in expected]
        for (path, mz), (_, wanted) in zip(found, expected, strict=True):
            assert mz is None or mz == pytest.approx(wanted, abs=0.006), path  # msconvert rounds to two decimals

    files = [path for path, _ in expected]
    agree((path, sources.by_number(path, int(row["scan"]))) for path, row in zip(files, rows, strict=True))
    agree(
        (path, None if Path(path).is_dir() else sources[path][int(row["index"])][2])
        for path, row in zip(files, rows, strict=True)
    )

    document = etree.parse(folder / "run.mzid")
    schema("mzIdentML1.2.0.xsd").assertValid(document)
    assert not broken_rules(document)
    locations = {}
    for each in document.iterfind(".//{*}SpectraData"):
        locations[each.get("id")] = path = each.get("location")
        assert tuple(term.get("accession") for term in each.iterfind(".//{*}cvParam")) == TERMS[Path(path).name]
    agree(
        (path := locations[each.get("spectraData_ref")], sources.by_id(path, each.get("spectrumID")))
        for each in document.iterfind(".//{*}SpectrumIdentificationResult")
    )

    queries = [
        (summary.get("base_name") + summary.get("raw_data"), query)
        for summary in etree.parse(folder / "run.pep.xml").iterfind("{*}msms_run_summary")
        for query in summary.iterfind("{*}spectrum_query")
    ]
    agree((path, sources.by_id(path, query.get("spectrumNativeID"))) for path, query in queries)
    agree((path, sources.by_number(path, int(query.get("start_scan")))) for path, query in queries)

    with (folder / "run.mzTab").open(encoding="utf-8") as file:
        tables = mztab.MzTab(file, table_format="dict")
    references = {row["PSM_ID"]: row["spectra_ref"].split(":", 1) for row in tables.spectrum_match_table["rows"]}
    agree(
        (path := str(local(tables.metadata[f"{run}-location"])), sources.by_id(path, spectrum_id))
        for run, spectrum_id in references.values()
    )

    agree(
        (path := row.get("FileName", files[0]), sources.by_number(path, int(row["ScanNr"])))
        for row in table(folder / "run.pin")
    )

    qualities = json.loads((folder / "run.mzQC").read_bytes())["mzQC"]["runQualities"]
    inputs = [file for each in qualities for file in each["metadata"]["inputFiles"]]
    assert {local(unquote(file["location"])) for file in inputs} == set(paths)
    assert all(file["fileFormat"]["accession"] == TERMS[file["name"]][0] for file in inputs)
    return rows


def local(url):
    return Path(re.sub(r"^file://(/(?=\w:))?", "", url))


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    package("fisher_py")
    package("zstandard")
    renamed = tmp_path_factory.mktemp("files") / "my run é.mgf"
    shutil.copy(shared("cases/faults/mgf-out-of-order/bymass.mgf"), renamed)
    return [*(shared(name).absolute() for name in FILES), renamed]


@pytest.fixture(scope="module")
def sources():
    return Sources()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), fasta("crap"), SETTINGS) as service:
        yield service


@pytest.fixture(scope="module")
def searched(paths, sources, tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("search"), [*SETTINGS.items(), ("fasta", fasta("crap")), ("threads", 1)]
    flags = [f"--{key}={value}" for key, value in [*options, *(("format", name) for name in formats.FORMATS)]]
    assert main(["search", *map(str, paths), *flags, f"--out={folder}"]) == 0
    return places(check(folder, sources, paths))


def places(rows):
    return sorted((row["file"], row["index"], row["scan"], row["id"], row["proforma"]) for row in rows)


def exported(service, run, folder):
    for name in formats.FORMATS:
        stored.export(Store(service.data_dir), run, name, folder)
    return folder


def test_after_a_replay_of_all_files_as_one_run(service, paths, sources, searched, tmp_path, caplog):
    assert main(["replay", *map(str, paths), "--to", service.scans, "--speed", "max", "--run", "joined"]) == 0
    caplog.clear()

    assert places(check(exported(service, "joined", tmp_path), sources, paths)) == searched
    assert {record.module for record in caplog.records if record.levelname == "WARNING"} == {"msstats", "library"}
    assert ("bymass.mgf", "6", "7") in [row[:3] for row in searched if row[3].startswith("Cmpd 1,")]


def test_after_following(service, paths, sources, searched, tmp_path):
    store, files, rows = Store(service.data_dir), [path for path in paths if path.suffix], []
    (tmp_path / "inbox").mkdir()
    for path in files:
        (shutil.copytree if path.is_dir() else shutil.copy)(path, tmp_path / "inbox" / path.name)
    earlier = len(store.runs())
    flags = ["--to", service.scans, "--state", str(tmp_path / "state"), "--once", "--quiet", "0.1"]
    assert main(["follow", str(tmp_path / "inbox"), *flags]) == 0

    for run in store.runs()[earlier:]:
        folder = exported(service, run.name, tmp_path / run.name)
        rows += check(folder, sources, [tmp_path / "inbox" / run.metadata["file"]])
    assert places(rows) == [row for row in searched if row[0] != "dta"]


def stored_run(folder, scans, **header):
    """`scans` are the fields of each."""
    with Writer(folder) as writer:
        synthetic.open_run(writer, "run", **header)
        for seq, values in enumerate(scans, 1):
            result = synthetic.result(4)
            result.seq = seq
            for name, value in values.items():
                setattr(result.scan, name, value)
            writer.add_result("run", result)
    return Store(folder)


@pytest.mark.parametrize(
    ("file", "numbers", "ids", "expected", "warning"),
    [
        ("a.mzML", (7, 9), ("cycle=7", "cycle=9"), ["cycle=7", "cycle=9"], None),
        ("a.mzXML.gz", (7, 9), ("7", "9"), ["scan=7", "scan=9"], None),
        ("a.mgf", (7, 9), ("a title", "another"), ["scan=7", "scan=9"], "may not find them"),
        ("a.mgf", (7, 7), ("scan=7", "scan=7"), ["index=0", "index=1"], "do not trust the references"),
        (None, (7, 9), ("frame=1 scan=7", "frame=1 scan=9"), ["frame=1 scan=7", "frame=1 scan=9"], "stands in"),
        (None, (None, None), (None, None), ["index=0", "index=1"], "do not trust the references"),
    ],
)
def test_scans_that_say_nothing_of_a_file(tmp_path, caplog, file, numbers, ids, expected, warning):
    scans = [{"number": number, "id": each} for number, each in zip(numbers, ids, strict=True)]
    store = stored_run(tmp_path, scans, metadata={"file": file})

    document = etree.parse(*stored.export(store, "run", "mzid", tmp_path))

    assert [each.get("spectrumID") for each in document.iterfind(".//{*}SpectrumIdentificationResult")] == expected
    assert document.find(".//{*}SpectraData").get("location") == (file or "run")
    assert not broken_rules(document)
    assert warning in caplog.text if warning else "WARNING" not in caplog.text


def test_files_of_one_name_whose_scans_alternate_are_kept_apart(tmp_path):
    files = [SourceFile("QC.mgf", "mgf", rf"D:\day {day}\QC.mgf") for day in (1, 2)]
    store = stored_run(tmp_path, [{"file": files[n % 2], "index": n // 2, "number": 5} for n in range(4)])

    (path,) = stored.export(store, "run", "pepxml", tmp_path)

    schema("pepXML_v122.xsd").validate(str(path))
    assert [
        (summary.get("base_name"), [query.get("spectrum") for query in summary.iterfind("{*}spectrum_query")])
        for summary in etree.parse(path).getroot()
    ] == [(rf"D:\day {day}\QC", ["QC.00001.00001.2", "QC.00002.00002.2"]) for day in (1, 2)]
    assert [each.url for each in stored.open_project(store, ["run"]).references] == [
        f"file:///D:/day {n}/QC.mgf" for n in (1, 2)
    ]


@pytest.mark.parametrize("name", ["50% [a].mgf", "a#1#2.mgf", "12:30.mgf"])
def test_a_name_that_no_uri_can_hold_is_escaped_with_a_warning(tmp_path, caplog, name):
    store = stored_run(tmp_path, [{"file": SourceFile(name, "mgf"), "index": 0}])

    document = etree.parse(*stored.export(store, "run", "mzid", tmp_path))

    schema("mzIdentML1.2.0.xsd").assertValid(document)
    assert unquote(document.find(".//{*}SpectraData").get("location")) == name
    assert "PRIDE takes for another file" in caplog.text
