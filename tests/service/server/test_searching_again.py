"""`pepstream runs search`: a stored run is searched again into the store."""

import shutil
import subprocess
import sys

import pytest

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.service.cli.main import main
from pepstream.service.server.searching_again import search_again
from pepstream.service.store import maintenance
from pepstream.service.store.database import connection
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import Store
from tests.service.server.sample import final_results, proteome, scans, searcher
from tests.serving import Wire, in_thread, wait_until

SENT = 400


def half():
    """A database that lacks every other protein."""
    return Searcher(Proteome(list(proteome().values())[::2], ["half.fasta"]), searcher().settings)


def send(service, run):
    with Wire(service.scans, run) as wire:
        wire.ask("open", instrument="qe", metadata={"sample": "liver"})
        wire.stream(scans()[:SENT])
        return wire.ask("close")["summary"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """The same scans as "run" under half the database, before a later run; and under all of it."""
    folder = tmp_path_factory.mktemp("stores")
    with in_thread(folder / "half", half(), http=None) as wrong:
        send(wrong, "run"), send(wrong, "later")
    with in_thread(folder / "whole", searcher(), http=None) as right:
        send(right, "run")
    return wrong.data_dir, right.data_dir


@pytest.fixture
def store(stores, tmp_path):
    return Store(shutil.copytree(stores[0], tmp_path / "data"))


def nameless(store):
    with connection(store.path) as db:
        return db.execute("SELECT count(*) FROM runs WHERE name IS NULL").fetchone()[0]


def test_it_gives_the_results_of_a_live_search_and_keeps_the_earlier_ones(stores, store, fasta, tmp_path, capsys):
    data_dir, before = store.path.parent, store.run("run")
    assert main(["runs", "search", "run", "--fasta", str(fasta), "--infer", "off", "--data-dir", str(data_dir)]) == 0

    assert final_results(data_dir, "run") == final_results(stores[1], "run")
    assert final_results(data_dir, "run.search-1") == final_results(stores[0], "run")
    assert store.proteins("run").keys() == Store(stores[1]).proteins("run").keys()
    assert store.decisions("run") == store.decisions("run.search-1") != []
    now = store.run("run")
    assert (now.fasta_files, now.instrument, now.opened_at) == (["sample.fasta"], "qe", before.opened_at)
    assert now.accepted > 1.5 * before.accepted and now.identified > 1.5 * before.identified
    assert [run.name for run in store.runs()] == ["run.search-1", "run", "later"]
    assert [run.name for run in store.runs("liver")] == ["run", "later"]
    verdicts = QualityStore(data_dir)
    assert sorted(each.name for each in verdicts.history()) == ["later", "run"] and not verdicts.unjudged()
    assert verdicts.find("run").run_id == now.id
    assert "the earlier result is kept as run.search-1" in capsys.readouterr().out
    assert main(["export", "run.search-1", "--data-dir", str(data_dir), "--out", str(tmp_path / "out")]) == 0
    maintenance.check(store)


def test_a_mark_stays_with_its_peptide(stores, store):
    old, new = ({r.seq: r.match.proforma for r in Store(each).results("run") if r.match} for each in stores)
    same = next(seq for seq in old if old[seq] == new.get(seq))
    changed = next(seq for seq in old if old[seq] != new.get(seq, old[seq]))
    store.set_mark("run", same, "yes")
    store.set_mark("run", changed, "no")

    draft = search_again(store, "run", searcher())
    assert (store.marks("run"), draft.marks_kept, draft.marks_lapsed) == ({same: "yes"}, 1, 1)
    assert store.marks("run.search-1") == {same: "yes", changed: "no"}

    assert search_again(store, "run", half()).earlier_name == "run.search-2"
    assert store.marks("run") == {same: "yes", changed: "no"}


KILLED = """
import os, sys
from pathlib import Path
from pepstream.service.server.searching_again import search_again
from pepstream.service.store.reader import Store
from tests.service.server.sample import searcher
search_again(Store(Path(sys.argv[1])), "run", searcher(), progress=lambda _: os._exit(9))
"""


def test_a_kill_half_way_changes_nothing_and_its_draft_is_cleared(stores, store):
    runs = store.runs()
    assert subprocess.run([sys.executable, "-c", KILLED, store.path.parent], check=False).returncode == 9
    assert (store.runs(), nameless(store)) == (runs, 1)
    assert final_results(store.path.parent, "run") == final_results(stores[0], "run")

    search_again(store, "run", searcher(), progress=lambda _: maintenance.prune(store, []))  # which spares this draft
    assert (final_results(store.path.parent, "run"), nameless(store)) == (final_results(stores[1], "run"), 0)


def test_beside_a_service_it_yields_to_a_run_that_is_resumed(stores, store, tmp_path):
    with in_thread(tmp_path, half(), http=None) as service, Wire(service.scans) as wire:

        def resume(_):
            wire.send_scan(SENT + 1, scans()[SENT])
            wait_until(lambda: store.run("run").scans > SENT)

        with pytest.raises(InputError, match="was resumed"):
            search_again(store, "run", searcher(), progress=resume)
        with pytest.raises(InputError, match="is open"):
            search_again(store, "run", searcher())
        assert (store.run("run").fasta_files, nameless(store)) == (["half.fasta"], 0)

        search_again(store, "later", searcher())
        with Wire(service.scans, "later") as later:
            assert later.ask("close")["summary"]["psms"] == Store(stores[1]).run("run").accepted
            assert "another database" in later.search(SENT + 1, scans()[SENT])["message"]


def test_a_run_without_peaks_and_an_earlier_result_are_refused(store):
    search_again(store, "run", searcher())
    maintenance.shed_peaks(store, ["later"])
    for name, cause in (("later", "peaks of run 'later' were removed"), ("run.search-1", "search the run 'run'")):
        with pytest.raises(InputError, match=cause):
            search_again(store, name, searcher())
