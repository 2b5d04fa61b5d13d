import numpy as np
import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.settings import Settings
from pepstream.service.store.psms import PSM_COLUMNS, PsmQuery
from pepstream.service.store.reader import Store, UnknownRun
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.service.store.synthetic import plain

HEADER = {"instrument": "Velos", "metadata": {"sample": "HeLa", "load_ng": 200}, "profile": "tmt", "owner": "key-1"}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("données 100% #1?")
    with Writer(folder) as writer:
        results, report = synthetic.write_run(writer, "closed", **HEADER)
        synthetic.write_run(writer, "open", closed=False)
    return Store(folder), results, report


@pytest.fixture
def store(written):
    return written[0]


def shown(row):
    return row["proteins"][0].replace("sp|P00001|", "").upper()


def seqs(store, run="closed", **query):
    page = store.psms(run, PsmQuery(**query))
    assert page.total == len(page.rows)
    return [row["seq"] for row in page.rows]


def test_results_come_back_as_they_went_in(written):
    store, results, _ = written

    assert plain(list(store.results("closed"))) == plain(results)
    assert plain(store.result("closed", 13)) == plain(results[12])
    assert [store.result("closed", seq) for seq in (0, 61, -1, 2**70)] == [None] * 4


def test_results_can_be_read_in_part(store):
    assert [result.seq for result in store.results("closed", after=57)] == [58, 59, 60]
    assert {result.scan.mz.size for result in store.results("closed", peaks=False)} == {0}


def test_features_are_found_by_name_when_a_later_release_has_others(written):
    store, results, _ = written
    names = [FEATURE_NAMES[2], "a feature of the future", FEATURE_NAMES[0]]

    match = next(store.results("closed", after=2, feature_names=names)).match

    assert match.features.tolist() == [results[2].match.features[2], 0, results[2].match.features[0]]
    assert match.features.dtype == np.float32
    assert match.second.features.size == 3


def test_a_run_holds_its_settings_database_and_counts(store):
    run = store.run("closed")

    assert Settings.parse(run.settings) == synthetic.SETTINGS
    assert (run.fasta_digest, run.fasta_files) == (synthetic.PROTEOME.digest, ["made-up.fasta"])
    assert run.feature_names == list(FEATURE_NAMES)
    assert {key: getattr(run, key) for key in HEADER} == HEADER
    assert (run.stored, run.last_decision, run.scans, run.ms2, run.identified, run.accepted) == (60, 6, 60, 54, 36, 36)
    assert [(each.name, each.closed) for each in store.runs()] == [("closed", True), ("open", False)]
    assert [each.name for each in store.runs(sample="HeLa")] == ["closed"]


def test_a_closed_run_holds_the_final_report(written):
    store, results, report = written

    assert store.verdicts("closed") == dict(zip([r.seq for r in results if r.match], report.verdicts, strict=True))
    assert store.verdict("closed", 3) == report.verdicts[0]
    assert store.peptides("closed") == report.peptides
    assert store.protein_groups("closed") == report.proteins
    documents = [store.document("closed", kind) for kind in ("summary", "figures", "notes", "model")]
    assert documents == [{"scans": 60}, {"tic": [1.0, 2.0]}, report.notes, None]


def test_matched_proteins_are_kept_so_that_no_fasta_is_needed(store):
    assert store.proteins("open") == dict(synthetic.PROTEOME)
    assert store.protein("open", "=cmd|two") == synthetic.PROTEOME["=cmd|two"]
    assert store.protein("open", "absent") is None


def test_decisions_alerts_and_findings(store):
    assert store.decisions("open", after=1)[:2] == [synthetic.decision(2, "ms3"), synthetic.decision(3)]
    assert [alert["message"] for alert in store.alerts("open")] == ["check the emitter"]
    assert store.findings("open") == [synthetic.FINDING.to_dict()]


@pytest.mark.parametrize("column", PSM_COLUMNS)
def test_pages_sort_by_any_column(store, column):
    rows = store.psms("closed", PsmQuery(limit=None)).rows
    expected = sorted(rows, key=lambda row: shown(row) if column == "proteins" else row[column] or 0, reverse=True)

    page = store.psms("closed", PsmQuery(column, descending=True, offset=5, limit=10))

    assert (page.total, page.rows) == (48, expected[5:15])


def test_pages_filter(store):
    assert seqs(store, decoy=True, limit=None) == [seq for seq in range(1, 61) if seq % 10 in (5, 9)]
    assert seqs(store, accepted=True) == seqs(store, max_q_value=0.05, decoy=False) == seqs(store, min_xcorr=1)
    assert seqs(store, peptide="ACDEFGHK") == seqs(store, search="cdefg") == [17, 33, 57]
    assert seqs(store, protein="=cmd|two", charge=2)[:3] == [3, 4, 13]
    assert seqs(store, protein="cmd|two") == seqs(store, search="%") == seqs(store, search="' OR 1 --") == []
    assert seqs(store, search="1013") == [13]


def test_pages_show_the_final_verdict_once_there_is_one(written):
    store, results, report = written
    closed, still_open = (store.psms(run).rows[0] for run in ("closed", "open"))

    assert closed["score"] == report.verdicts[0].score != results[2].verdict.score == still_open["score"]


def test_a_sort_column_never_reaches_the_sql(store):
    with pytest.raises(InputError, match="cannot sort by 'seq; DROP"):
        store.psms("closed", PsmQuery("seq; DROP TABLE scans"))


def test_an_unknown_run_gets_a_suggestion(store):
    assert store.find("closd") is None
    with pytest.raises(UnknownRun, match="did you mean 'closed'"):
        store.psms("closd")


def test_marks_are_set_beside_a_running_writer_and_outlive_it(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run", 10, closed=False)
        store = Store(tmp_path)
        for seq, mark in [(3, "no"), (3, "yes"), (4, "maybe"), (6, "no"), (6, None)]:
            store.set_mark("run", seq, mark)
        with pytest.raises(InputError, match="not a mark"):
            store.set_mark("run", 3, "perhaps")
        with pytest.raises(InputError, match="no stored match with seq 1"):
            store.set_mark("run", 1, "yes")

    assert Store(tmp_path).marks("run") == {3: "yes", 4: "maybe"}
    assert seqs(store, "run", mark="maybe") == [4]


def test_a_folder_without_a_store_is_not_given_one(tmp_path):
    with pytest.raises(InputError, match="there is no run store in"):
        Store(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_search_for_a_peptide_takes_i_for_l(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run")

    def found(**query):
        return {row["peptide"] for row in Store(tmp_path).psms("run", PsmQuery(decoy=False, **query)).rows}

    assert found(peptide="GTFYQDILK") == found(search="qdiik") == {"GTFYQDLLK"}
    assert found(search="SDFLK") == {"QQHSSDFIK"}


def test_decisions_are_read_in_pieces(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run", 9, closed=False)
        writer.add_decisions("run", [synthetic.decision(n) for n in range(1, 9)])
    store = Store(tmp_path)

    assert [each.n for each in store.decisions("run", 2, 3)] == [3, 4, 5]
    assert store.run("run").last_rt_s == 4.5
