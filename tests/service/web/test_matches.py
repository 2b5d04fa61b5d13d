import csv
import json
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.scan import Precursor
from pepstream.service.store.database import STORE_FILE, connection
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests import serving
from tests.engine.coisolation.synthetic import ms2
from tests.service import quantified
from tests.service.batch.samples import PEPTIDES
from tests.service.store import synthetic
from tests.service.web.stored import FINDING, write_run, write_store
from tests.support import spectra


def test_the_pages_show_the_sp_that_the_search_stored(tmp_path):
    data_dir = write_store(tmp_path)
    stored = Store(data_dir).result("closed", 3).match.features[FEATURE_NAMES.index("sp")]

    scan = json.loads(answer(data_dir, "scan", Arguments([("run", "closed"), ("seq", "3")])))
    table = json.loads(answer(data_dir, "matches", Arguments([("run", "closed")])))

    assert stored > 0 and scan["candidates"][0]["sp"] == pytest.approx(stored)
    assert [row["sp"] for row in table["rows"] if row["seq"] == 3] == [pytest.approx(stored)]


def asking(data_dir, run):
    return lambda question, **values: json.loads(answer(data_dir, question, Arguments({"run": run, **values}.items())))


def by_fft(shown):
    values = shown["correlogram"][1]
    return values[75] - (sum(values) - values[75]) / 150


@pytest.mark.parametrize("offset_ppm", [0, 60])
def test_the_correlogram_of_a_coisolated_peptide_gives_its_xcorr(tmp_path, offset_ppm):
    scans = [replace(s, mz=s.mz * (1 + 1e-6 * offset_ppm * (s.level == 2))) for s in quantified.label_free()]
    with quantified.served(tmp_path, scans, **{"fragment-offset-ppm": offset_ppm}) as service:
        ask = asking(service.data_dir, "closed")
        peptides = ask("scan", seq=22)["peptides"]
        shown = [ask("scan", seq=22, proforma=each["proforma"])["shown"] for each in peptides]

    assert [each["role"] for each in shown[:3]] == ["best", "further", "further"]
    assert list(map(by_fft, shown)) == pytest.approx([each["xcorr"] for each in peptides], abs=0.002)
    assert all(len(each["labels"]) > 8 for each in shown[:3])


def test_the_correlogram_gives_the_xcorr_where_an_ion_lies_at_the_edge_of_a_bin(tmp_path):
    """With the four decimals that ProForma gives carbamidomethyl, one ion of this match is in the next bin."""
    (tmp_path / "db.fasta").write_text(">one\nMKFELCPKPDLCEYGDACTKAAR\n")
    scan = next(islice(chain.from_iterable(map(read_scans, spectra("human-hcd"))), 408, None))
    with serving.in_thread(tmp_path, tmp_path / "db.fasta") as service, serving.Wire(service.scans) as wire:
        wire.stream([scan])
        wire.wait_stored(1)
    shown = asking(service.data_dir, "run")("scan", seq=1)["shown"]

    assert by_fft(shown) == pytest.approx(shown["xcorr"], abs=0.002) and round(shown["xcorr"], 2) == 4.07


def test_an_isotope_error_is_shown_and_explains_the_observed_mass(tmp_path):
    scans = [ms2([PEPTIDES[0]], 10.0)]
    selected_mz = scans[0].precursor.mz + 1.0033548 / 2
    with quantified.served(tmp_path, [replace(scans[0], precursor=Precursor(selected_mz, 2))]) as service:
        (row,) = asking(service.data_dir, "closed")("matches", show="all")["rows"]
        tsv = answer(
            service.data_dir, "matches.tsv", Arguments({"run": "closed", "show": "all", "peaks": "no"}.items())
        )

    assert (row["isotope"], row["mh_observed_da"]) == (1, pytest.approx(2 * selected_mz - 1.007276, abs=1e-5))
    (saved,) = csv.DictReader(tsv.decode().splitlines(), delimiter="\t")
    assert (saved["isotope"], float(saved["mh_observed_da"]), "sp" in saved) == ("1", row["mh_observed_da"], False)


def test_a_proteins_list_is_made_of_the_spectra_that_it_counts(tmp_path):
    """Here one peptide fails the FDR of peptides, although its matches pass theirs."""
    data_dir = write_store(tmp_path)
    with connection(data_dir / STORE_FILE) as db:
        db.execute("UPDATE peptides SET accepted = 0 WHERE peptide = 'GTFYQDLLK'")

    for run, total in (("closed", 15), ("open", 18)):
        ask = asking(data_dir, run)
        counted = sum(each["spectra"] for each in ask("protein", name="=cmd|two")["peptides"])
        assert counted == ask("matches", protein="=cmd|two")["total"] == total


def test_a_finding_says_what_its_scan_was_accepted_as(tmp_path):
    with closing(Writer(write_store(tmp_path))) as writer:
        synthetic.open_run(writer, "open")
        for seq in (3, 5):
            writer.add_finding("open", seq, replace(FINDING, seq=seq, proteins=("absent",)).to_dict())
        writer.flush().result(60)

    rows = asking(tmp_path, "open")("findings")["rows"]

    assert [row["accepted_as"] for row in rows] == [["SHAWEDPEPK", "VVEEAENGR"], []]
    assert [(row["has_page"], row["changed"]) for row in rows] == [(False, [4])] * 2


def test_a_decision_leads_to_its_scan_only_if_that_has_its_peptide(tmp_path):
    with closing(Writer(tmp_path)) as writer:
        synthetic.open_run(writer, "run")
        peptides = enumerate(["SHAWEDPEPK", "VVEEAENGR", "GTFYQDLLK"], 1)
        writer.add_result("run", synthetic.result(3), [replace(synthetic.decision(n), peptide=p) for n, p in peptides])
        writer.flush().result(60)

    rows = asking(tmp_path, "run")("decisions", sort="n")["rows"]

    assert [row["seen_as"] for row in rows] == ["SHAWEDPEPK", "VVEEAENGR", None]


def test_the_list_of_runs_takes_metadata_that_is_no_strict_json(tmp_path):
    write_run(tmp_path, "odd", 4, metadata={"pressure": float("nan"), "acquired_at": 1e9, "sample_type": "qc"})

    (row,) = asking(tmp_path, None)("runs")["runs"]

    assert (row["instrument"], row["acquired_at"], row["sample_type"]) == ("Orbitrap", 1e9, "qc")
