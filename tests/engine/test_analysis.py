import io
import pickle
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.prior_runs import PriorRuns, summarize_run
from pepstream.engine.results import FEATURE_NAMES, Result
from pepstream.engine.scan import Scan
from tests.engine.feedback.steering import A1, A2, A3, B1, PROTEOME, match, plan, result

CONFIG = plan({"retry": True, "close-out": True, "second-peptide": True, "carry-over": True, "triage": True})
SETTINGS = CONFIG.setup.settings


def psm(rt_s, peptide):
    return result(rt_s, replace(match(peptide), features=np.ones(len(FEATURE_NAMES), np.float32), evalue=1e-12))


def ms1(rt_s, intensity=1e6):
    return Result(0, Scan(1, np.array([400.0]), np.array([intensity], np.float32), rt_s=rt_s))


def steered(**keys):
    analysis = RunAnalysis(SETTINGS, PROTEOME, **keys)
    analysis.steer(CONFIG)
    return analysis


def feed(analysis, results, present_s=None):
    decisions = []
    for each in results:
        own = analysis.judge([each], present_s)
        analysis.record([each], own)
        decisions += own[0]
        while analysis.pending:
            decisions += analysis.later()
    return decisions


def moved(analysis):
    """As from a worker to the service: the database and the settings stay behind, and only plain classes load."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            return "proteome" if isinstance(value, Proteome) else "settings" if value is SETTINGS else None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name):
            return {"proteome": PROTEOME, "settings": SETTINGS}[name]

        def find_class(self, module, name):
            found = super().find_class(module, name)
            assert module.startswith("numpy") or isinstance(found, type), name
            assert module.startswith(("pepstream.engine.", "numpy", "collections", "builtins")), module
            return found

    file = io.BytesIO()
    Pickler(file, pickle.HIGHEST_PROTOCOL).dump(analysis)
    return Unpickler(io.BytesIO(file.getvalue())).load()


def test_a_run_replayed_in_stretches_goes_on_as_if_it_had_not_stopped():
    prior = PriorRuns.of([summarize_run([psm(300, B1)])])
    stretches = [[ms1(1), psm(2, A1)], [psm(50, A2), ms1(51)]]
    live, resumed, issued = steered(prior=prior), RunAnalysis(SETTINGS, PROTEOME, prior=prior), []
    for results in stretches:
        issued += (decisions := feed(live, results))
        resumed.replay(results, [each.copy() for each in decisions])
        resumed = moved(resumed)
    resumed.steer(CONFIG, issued)

    assert resumed.figures.snapshot() == live.figures.snapshot()
    expected = feed(live, [psm(55, A2), psm(56, A3), ms1(280)])
    assert {each.peptide for each in expected} == {A3, B1}
    assert feed(resumed, [psm(55, A2), psm(56, A3), ms1(280)]) == expected


def test_a_worker_without_proteins_leaves_the_service_its_database():
    analysis = moved(RunAnalysis(SETTINGS, Proteome([])))

    assert analysis.monitor._failures._proteins is PROTEOME


def test_the_built_in_policies_read_only_the_latest_decisions_on_resuming():
    results = [psm(100.0 * n, A1) for n in range(1, 30)]
    decisions, read = feed(steered(), results), set()

    class Issued(Sequence):
        def __len__(self):
            return len(decisions)

        def __getitem__(self, place):
            read.add(place)
            return decisions[place]

    resumed = RunAnalysis(SETTINGS, PROTEOME)
    resumed.replay(results, decisions)
    resumed.steer(CONFIG, Issued())

    assert 0 < len(read) < len(decisions) / 10


def test_an_alert_from_before_a_restart_is_not_told_again_but_its_end_is():
    analysis = RunAnalysis(SETTINGS, PROTEOME, metadata={"gradient": [0, 1000]})
    analysis.replay([ms1(rt_s, 1e6 if rt_s < 100 else 1) for rt_s in range(150)], [])
    assert "spray_lost" in [alert.kind for alert in analysis.monitor.active]
    assert analysis.monitor.check(0, 0) == []

    feed(analysis, map(ms1, range(150, 230)))

    assert [(alert.kind, alert.active) for alert in analysis.monitor.check(0, 0)] == [("spray_lost", False)]


@pytest.mark.parametrize(("present_s", "withheld"), [(129, 0), (130, 4)])
def test_a_stale_decision_is_neither_numbered_nor_booked(present_s, withheld):
    analysis = steered()
    first = feed(analysis, [psm(100, A3)], present_s)
    assert (analysis.stale_decisions, len(first)) == (withheld, 4 - withheld)

    second = feed(analysis, [psm(110, A3)])  # it is excluded now, if it was not then

    assert [each.n for each in first + second] == [1, 2, 3, 4]
