"""Runs that move to the settings and the organism that their scans show."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.tables import standing
from pepstream.engine.settings import Settings
from pepstream.service.store.database import connection, transaction
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import INFERENCE, Move, last_waiting
from tests import support
from tests.benchmarks.live_inference import replayed
from tests.service.server.sample import (
    MINUTES,
    final_results,
    proteome,
    scans,
    searcher,
    sure_scans,
    watching,
    write_fasta,
)
from tests.serving import Wire, as_process, in_thread, wait_until
from tests.support import DATA_SETS, spectra

EARLY, SENT = 650, 800  # scans: enough for an inspection, and a whole run


@cache
def labelled():
    made = Instrument(Sample(proteome(), MINUTES, 1, tmt=True), seed=1).scans()
    run = [scan for scan in made if scan.rt_s > 25][:SENT]
    place = next(n for n in range(EARLY - 20, EARLY) if run[n].level == 2)
    run[place] = replace(sure_scans()[0], rt_s=run[place].rt_s)  # it is excluded under the first settings
    return run


def send(service, run, sent, **said):
    """At full speed. Returns the summary."""
    with Wire(service.scans, run) as wire:
        wire.ask("open", **said)
        wire.stream(sent)
        return wire.ask("close")["summary"]


def record(service, run):
    return Store(service.data_dir).document(run, INFERENCE)


def is_labelled(service, run):
    return any("229.16" in each or "TMT" in each for each in Store(service.data_dir).run(run).settings["fixed-mod"])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A service with a second organism, and with profiles that leave no choice."""
    folder = tmp_path_factory.mktemp("lab")
    write_fasta(folder)
    other = "".join(f">other_{each.name}\n{each.sequence}\n" for each in other_organism().values())
    (folder / "other.fasta").write_text(other)
    (folder / "lab.toml").write_text(
        'fasta = "sample.fasta"\n[profiles.other]\nfasta = "other.fasta"\n'
        '[profiles.plain]\nfixed-mod = "C+57.021464"\n[profiles.still]\ninfer = "off"\n'
    )
    with as_process(folder, "--config", folder / "lab.toml") as service:
        yield service
    assert "Traceback" not in service.output


@cache
def other_organism():
    return Proteome(each for name, each in make_proteome(2 * MINUTES).items() if name not in proteome())


@pytest.fixture(scope="module")
def expected(lab, tmp_path_factory):
    """The labelled run's results from a service that is given the settings which were inferred at full speed."""
    summary = send(lab, "fast", labelled(), instrument="fast")
    assert is_labelled(lab, "fast") and summary["psms"] > 200 and summary["ms2"] > 600 and not summary["skipped"]
    settings = Store(lab.data_dir).run("fast").settings
    with in_thread(tmp_path_factory.mktemp("given"), searcher(**settings), http=None) as given:
        assert send(given, "run", labelled())["verdict"] == summary["verdict"]
    return final_results(given.data_dir, "run")


def test_a_run_that_closes_before_it_is_inspected_ends_as_if_it_had_been_given_its_settings(lab, expected):
    assert final_results(lab.data_dir, "fast") == expected
    assert not Store(lab.data_dir).alerts("fast")
    assert "run 'fast': alert" not in lab.output


def test_a_live_run_moves_withdraws_its_decisions_and_tells_why(lab, expected):
    store = Store(lab.data_dir)
    with watching(lab, b"run/live") as events, Wire(lab.scans, "live") as wire:
        wire.ask("open", instrument="live", push=True)
        (*_, plain) = (each for each in wire.stream(labelled()[:EARLY]) if each.get("decisions"))
        told = next(event for _, event in events if event["state"] == "inspected")
        releases = wire.receive()["decisions"]
        assert told["moved"] and any("TMT" in line for line in told["lines"])
        assert {each["action"] for each in releases} == {"release"}
        assert {each["mz"] for each in plain["decisions"]} <= {each["mz"] for each in releases}

        wait_until(lambda: record(lab, "live")["moves"] and not last_waiting(store, "live"))
        assert standing(store.decisions("live"), store.run("live").last_rt_s) == []
        assert store.run("live").identified > 100
        wire.ask("open")  # no more pushes
        assert sum(each["status"] == "identified" for each in wire.stream(labelled()[EARLY:], EARLY + 1)) > 30
        wire.ask("close")

    assert final_results(lab.data_dir, "live") == expected
    assert [each.n for each in store.decisions("live")] == list(range(1, store.run("live").last_decision + 1))
    assert record(lab, "live")["lines"] == told["lines"]
    assert all(f"run 'live': {line}" in lab.output for line in told["lines"])


def test_the_next_run_begins_with_the_last_good_settings_and_keeps_them_only_if_they_fit(lab, expected, tmp_path):
    send(lab, "second", labelled(), instrument="fast")
    assert (record(lab, "second")["began_with"], record(lab, "second")["moves"]) == ("last good", [])
    assert final_results(lab.data_dir, "second") == expected

    assert send(lab, "tiny", sure_scans()[:3], instrument="fast")["psms"] == 3
    send(lab, "unlabelled", scans()[:SENT], instrument="fast")
    with in_thread(tmp_path, searcher(), http=None) as given:
        send(given, "run", scans()[:SENT])
    assert final_results(lab.data_dir, "unlabelled") == final_results(given.data_dir, "run")
    assert [record(lab, run)["began_with"] for run in ("tiny", "unlabelled")] == ["last good"] * 2


def test_a_run_finds_its_organism_among_the_profiles_unless_it_names_one(lab):
    made = [scan for scan in Instrument(Sample(other_organism(), MINUTES, 1), seed=1).scans() if scan.rt_s > 25]
    store = Store(lab.data_dir)
    assert send(lab, "free", made[:SENT], instrument="a")["psms"] > 200
    assert (store.run("free").profile, store.run("free").fasta_files) == ("other", ["other.fasta"])
    assert all(name.startswith("other_") for name in store.proteins("free"))

    send(lab, "named", made[:SENT], instrument="a", profile="default")
    assert store.run("named").fasta_files == ["sample.fasta"]
    assert record(lab, "named")["doubtful"] and "other.fasta" in " ".join(record(lab, "named")["lines"])


def test_what_was_given_stays_and_one_switch_turns_it_all_off(lab):
    send(lab, "given", labelled(), profile="plain")
    assert not is_labelled(lab, "given")
    assert record(lab, "given")["inspection"]["contradictions"]
    assert "wrong_search" in [alert["kind"] for alert in Store(lab.data_dir).alerts("given")]

    send(lab, "off", labelled(), profile="still")
    assert not is_labelled(lab, "off") and record(lab, "off") is None


def test_noise_changes_nothing_and_is_told(lab):
    random = np.random.default_rng(1)
    noise = [replace(scan, mz=np.sort(random.uniform(150, 1500, len(scan.mz)))) for scan in scans()[:300]]
    send(lab, "noise", noise, instrument="b")
    assert Store(lab.data_dir).run("noise").settings == Settings().to_dict()
    assert record(lab, "noise")["outcome"] == "nothing_fits"
    assert "run 'noise': Nothing fits" in lab.output


def test_kills_before_and_after_a_move_change_no_result(expected, tmp_path, fasta):
    with as_process(tmp_path, "--fasta", fasta) as service:
        store = Store(service.data_dir)
        with Wire(service.scans, "moved") as moved, Wire(service.scans, "unseen") as unseen:
            moved.ask("open", instrument="qe")
            moved.stream(labelled()[:EARLY])
            moved.wait_stored(EARLY)
            wait_until(lambda: record(service, "moved")["moves"])
            unseen.stream(labelled())
            unseen.wait_stored(SENT)
            service.kill()
        with connection(store.path) as db, transaction(db):  # as if it had been killed at the very moment of the move
            Move("moved", {}, (stored := record(service, "moved")) | {"moves": stored["moves"] * 2})(db)
        assert last_waiting(store, "moved") > 600
        service.start()
        with Wire(service.scans, "moved") as wire:
            assert wire.ask("open", run="next", instrument="qe") and is_labelled(service, "next")
            assert wire.ask("open")["stored"] == EARLY
            wire.stream(labelled()[EARLY:], EARLY + 1)
            assert wire.ask("close")["type"] == wire.ask("close", run="unseen")["type"] == "closed"
    assert final_results(service.data_dir, "moved") == final_results(service.data_dir, "unseen") == expected
    assert not store.alerts("moved")
    assert "Traceback" not in service.output


@pytest.mark.soak
def test_real_ion_trap_scans_need_only_their_fasta():
    (database,), known = DATA_SETS["ecoli-mpa"]
    files = spectra("ecoli-mpa"), [support.fasta(database)]
    (psms, found), (best, _) = replayed(*files), replayed(*files, known)
    assert found["moved"] and psms >= 0.95 * best > 90
