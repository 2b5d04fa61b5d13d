import csv
import json

import pytest

from pepstream.service.store.maintenance import shed_peaks
from pepstream.service.store.reader import Store
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.proteins import protein_mass_da, uniprot_id
from tests.service.web.stored import write_store


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return write_store(tmp_path_factory.mktemp("store"))


@pytest.fixture
def ask(data_dir):
    def ask(question, *pairs, **values):
        text = answer(data_dir, question, Arguments([*pairs, *values.items()])).decode()
        return text if question.endswith(".tsv") else json.loads(text)

    return ask


def test_runs_are_listed_latest_first_and_only_a_closed_one_has_final_counts(ask):
    runs = ask("runs")["runs"]

    assert [(run["name"], run["final"]) for run in runs] == [
        ("short", None),
        ("open", None),
        ("closed", {"psms": 36, "peptides": 8, "proteins": 3}),
    ]


@pytest.mark.parametrize("run", ["open", "closed"])
def test_figures_that_were_not_kept_are_worked_out_from_the_scans(ask, run):
    totals = ask("figures", run=run)["totals"]

    assert [totals[key] for key in ("ms1", "ms2", "psms", "peptides", "proteins")] == [6, 54, 36, 8, 3]
    assert totals["contaminant_psms"] > 0


def test_a_run_that_has_shed_its_peaks_keeps_its_table_of_matches(tmp_path):
    def rows():
        return json.loads(answer(data_dir, "matches", Arguments([("run", "closed")])))["rows"]

    data_dir = write_store(tmp_path)
    before = rows()
    shed_peaks(Store(data_dir), ["closed"])

    assert [(row["proforma"], row["mh_da"]) for row in rows()] == [(row["proforma"], row["mh_da"]) for row in before]
    assert "matched" in before[0] and "matched" not in rows()[0]


def test_an_open_run_shows_the_proteins_that_it_will_have_when_closed(ask):
    def evidence(run):
        keys = ("peptides", "unique_peptides", "spectra", "coverage", "contaminant")
        return {row["proteins"][0]: [row[key] for key in keys] for row in ask("proteins", run=run)["rows"]}

    assert evidence("open") == evidence("closed")
    assert evidence("open")["=cmd|two"] == [3, 2, 12 + 6, 28 / 30, False]  # 6 are co-isolated


def test_a_protein_has_its_peptides_with_their_places(ask):
    protein = ask("protein", run="closed", name="=cmd|two")

    places = {each["peptide"]: each["starts"] for each in protein["peptides"]}
    assert places == {"VVEEAENGR": [0], "GTFYQDLLK": [9], "SHAWEDPEPK": [18]}


@pytest.mark.parametrize(("show", "total"), [("accepted", 36), ("decoys", 12), ("rejected", 0), ("all", 48)])
def test_the_table_shows_what_is_asked_for(ask, show, total):
    assert ask("matches", run="open", show=show)["total"] == total


def test_the_download_has_every_filtered_row_in_the_tables_order_with_its_mark(ask, data_dir):
    query = {"run": "open", "search": "cmd|two", "sort": "xcorr", "order": "down"}
    page = ask("matches", **query, limit=3)
    ask("mark", run="open", seq=page["rows"][0]["seq"], mark="maybe")

    rows = list(csv.DictReader(ask("matches.tsv", **query, limit=3).splitlines(), delimiter="\t"))

    assert len(rows) == page["total"] > 3
    assert [int(row["seq"]) for row in rows[:3]] == [row["seq"] for row in page["rows"]]
    assert (rows[0]["mark"], rows[0]["accepted"], rows[1]["mark"]) == ("maybe", "1", "")
    assert not any(row["proteins"].startswith("=") for row in rows)  # a spreadsheet would run it
    ask("mark", run="open", seq=rows[0]["seq"])
    assert Store(data_dir).marks("open") == {}


def test_a_scan_is_annotated_with_whichever_of_its_peptides_is_asked_for(ask):
    def shown(seq, proforma):
        return ask("scan", run="closed", seq=seq, proforma=proforma)["shown"]["proforma"]

    assert shown(3, None) == shown(3, "NQTPRQPQSED") == "SHAWEDPEPK"
    assert shown(3, "GGGGGGGK") == "GGGGGGGK"  # a runner-up
    assert shown(3, "VVEEAENGR") == "VVEEAENGR"  # the second peptide
    assert shown(5, "VVEEVENGR") == "VVEEVENGR"  # the second look's


def test_a_peptide_is_also_found_where_it_is_the_second(ask):
    def further(peptide):
        return [row["seq"] for row in ask("matches", run="closed", peptide=peptide)["rows"] if row["place"]]

    assert further("VVEEAENGR") == [3, 13, 23, 33, 43, 53]
    assert further("SHAWEDPEPK") == []


@pytest.mark.parametrize(("seq", "skipped"), [(1, None), (2, "too few peaks")])
def test_a_scan_without_a_match_still_has_its_spectrum(ask, seq, skipped):
    scan = ask("scan", run="open", seq=seq)

    assert (len(scan["mz"]), scan["shown"], scan["skipped"]) == (8, None, skipped)


def test_the_current_lists_leave_out_what_ended_was_released_or_was_replaced(ask):
    def numbers(show):
        return [row["n"] for row in ask("decisions", run="open", show=show)["rows"]]

    assert (numbers("all"), numbers("exclude"), numbers("include")) == ([6, 5, 4, 3, 2, 1], [6], [4])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sp|P02769|ALBU_BOVIN", "P02769"),
        ("tr|A0A024R161|A0A024R161_HUMAN", "A0A024R161"),
        ("CON__P02768-1", "P02768-1"),
        ("sp|ALBU_BOVIN|", "ALBU_BOVIN"),
        ("YAL001C", None),
        ("NP_000468.1", None),
        ("javascript:alert(1)", None),
    ],
)
def test_a_uniprot_link_is_made_only_for_a_uniprot_name(name, expected):
    assert uniprot_id(name) == expected


def test_a_proteins_mass_is_the_average_one():
    assert protein_mass_da("GIVEQCCTSICSLYQLENYCN*") == pytest.approx(2383.7, abs=0.1)  # insulin's A chain
