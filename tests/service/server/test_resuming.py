"""Runs that are open when the service starts: checkpoints, and closing what nobody comes back to."""

import pickle
from dataclasses import replace

import pytest

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.search.searcher import Searcher
from pepstream.service.server import background, checkpoints, runs
from pepstream.service.store.reader import Store
from tests.service.server.sample import final_results, ms2, proteome, scans, searcher
from tests.serving import Wire, in_thread, wait_until

SETUP = checkpoints.AnalysisSetup("run", searcher().settings, AlertOptions(), {})


def leave_open(tmp_path, sent, first_seq=1):
    with in_thread(tmp_path, searcher(), http=None) as service, Wire(service.scans) as wire:
        wire.stream(sent, first_seq)
    return service.data_dir


def resumed(data_dir):
    return checkpoints.unpickled(checkpoints.pickled(data_dir, SETUP), SETUP, proteome())


@pytest.fixture
def first_reads(monkeypatch):
    """The seq after which each reading of a run's scans begins."""
    starts, results = [], Store.results

    def noting(store, run, after=0, **keys):
        starts.append(after)
        return results(store, run, after, **keys)

    monkeypatch.setattr(Store, "results", noting)
    return starts


def test_a_run_resumes_from_its_checkpoint_as_it_would_from_its_first_scan(tmp_path, monkeypatch, first_reads):
    monkeypatch.setattr(background, "CHECKPOINT_SCANS", 500)
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        wire.stream(scans()[:600])
        (path,) = wait_until(lambda: list(service.data_dir.glob("checkpoints/*.checkpoint")))
        wire.stream(scans()[600:800], 601)
        wire.wait_stored(800)
        live = service.service.live_runs()[0].figures.totals()

    from_checkpoint = resumed(service.data_dir)
    path.unlink()
    from_the_start = resumed(service.data_dir)

    assert first_reads[0] >= 400 and first_reads[1] == 0
    assert from_checkpoint.figures.totals() == from_the_start.figures.totals() == live
    assert from_checkpoint.last_decision == Store(service.data_dir).run("run").last_decision > 100


def test_a_restart_brings_the_checkpoint_up_to_date_before_the_client_is_back(tmp_path, monkeypatch, first_reads):
    monkeypatch.setattr(runs, "CHECKPOINT_SCANS", 50)
    data_dir = leave_open(tmp_path, ms2()[:60])
    with in_thread(tmp_path, None):
        wait_until(lambda: list(data_dir.glob("checkpoints/*.checkpoint")))

    assert (resumed(data_dir).figures.ms2, first_reads) == (60, [])


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"", lambda data: b"1" + data])
def test_a_damaged_checkpoint_is_made_again(tmp_path, damage):
    data_dir = leave_open(tmp_path, ms2()[:50])
    resumed(data_dir)
    (path,) = data_dir.glob("checkpoints/*")
    path.write_bytes(damage(path.read_bytes()))

    assert resumed(data_dir).figures.ms2 == 50


def test_a_gap_that_is_filled_after_a_checkpoint_is_counted(tmp_path):
    data_dir = leave_open(tmp_path, ms2()[1:50], first_seq=2)
    assert resumed(data_dir).figures.ms2 == 49
    leave_open(tmp_path, ms2()[:1])
    assert resumed(data_dir).figures.ms2 == 50


def test_a_checkpoint_can_make_only_the_engines_classes():
    with pytest.raises(pickle.UnpicklingError, match="may not hold"):
        checkpoints.unpickled(pickle.dumps(print), SETUP, proteome())


@pytest.mark.parametrize("asked", [True, False], ids=["by its client", "for silence"])
def test_a_run_left_open_is_closed_after_a_restart_with_another_database(tmp_path, asked):
    with in_thread(tmp_path / "undisturbed", searcher()) as plain, Wire(plain.scans) as wire:
        wire.stream(ms2()[:300])
        wire.ask("close")
    leave_open(tmp_path, ms2()[:300])

    other = Searcher(Proteome([replace(proteome().protein(0), name="other")]), searcher().settings)
    with in_thread(tmp_path, other, idle_minutes=60 if asked else 0.001) as service, Wire(service.scans) as wire:
        if asked:
            assert wire.ask("close")["type"] == "closed"
        wait_until(lambda: Store(service.data_dir).run("run").closed)
        assert wire.ask("close")["summary"]["ms2"] == 300

    assert final_results(service.data_dir, "run") == final_results(plain.data_dir, "run")
    assert not list(service.data_dir.glob("checkpoints/*"))


def test_the_service_sheds_the_peaks_of_old_runs_and_such_a_run_takes_no_more_scans(tmp_path):
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        wire.stream(ms2()[:50])
        summary = wire.ask("close")["summary"]

    with in_thread(tmp_path, searcher(), keep_peaks_days=1e-9) as service, Wire(service.scans) as wire:
        wait_until(lambda: Store(service.data_dir).run("run").peaks_removed)
        assert wire.ask("close")["summary"] == summary
        assert wire.search(1, ms2()[0])["type"] == "result"
        assert "peaks of run 'run' were removed" in wire.search(51, ms2()[50])["message"]
