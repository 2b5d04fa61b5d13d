"""Users' policies: those that fail, and one in the spelling of the first release."""

import textwrap

import pytest

from pepstream.engine import InputError
from tests.engine.feedback.steering import A1, A2, A3, B1, Steered, match, mz, result

HEAD = """
import itertools, math, sys
import numpy as np
from dataclasses import replace
from pepstream.engine import Decision, Policy
ROW = Decision("exclude", 500.0, 2, 10.0, 0.0, 999.0, "mine: a test")
class Mine(Policy):
"""


@pytest.fixture
def steered(tmp_path):
    def steered(body, head=HEAD, table=(), **keys):
        (tmp_path / "mine.py").write_text(head + textwrap.indent(body, "    "))
        return Steered({"mine": {"class": "mine.py:Mine"}, **dict(table)}, tmp_path, **keys)

    return steered


def own(decisions):
    return [each for each in decisions if each.reason.startswith("mine")]


@pytest.mark.parametrize("hook", ["on_result", "on_tick"])
@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("yield replace(ROW, protein=('A', 'B'))", "protein must be text"),
        ("yield replace(ROW, peptide='\\ud800')", "peptide must be text that UTF-8 can hold"),
        ("yield replace(ROW, reason=None)", "reason must be text"),
        ("yield replace(ROW, action='skip')", "action must be one of exclude, include, release, ms3, not 'skip'"),
        ("yield replace(ROW, mz=math.nan)", "mz must be a number from 0 to 1,000,000, not nan"),
        ("yield replace(ROW, mz='500')", "mz must be a number"),
        ("yield replace(ROW, ppm=-1)", "ppm must be a number"),
        ("yield replace(ROW, charge=2.5)", "charge must be a whole number"),
        ("yield replace(ROW, charge=2**70)", "charge must be a number"),
        ("yield replace(ROW, rt_end_s=None)", "rt_end_s must be a number"),
        ("yield replace(ROW, priority=math.nan)", "priority must be a number"),
        ("yield replace(ROW, notches=itertools.count())", "notches must be a list"),
        ("yield replace(ROW, notches='12')", "notch must be a number"),
        ("yield {'mz': 500}", "is not a Decision"),
        ("return ROW", "a Decision by itself"),
        ("return 5", "TypeError"),
        ("sys.exit(3)", "SystemExit"),
        ("raise StopIteration", "Error|StopIteration"),
        ("return itertools.repeat(None)", "has not ended"),
    ],
)
def test_a_faulty_policy_is_switched_off_alone(steered, caplog, monkeypatch, hook, statement, cause):
    monkeypatch.setattr("pepstream.engine.feedback.controller._ENDLESS_CALL", 2000)
    run = steered(f"def {hook}(self, *_): {statement}")

    decisions = run.identify(100, A1) + run.identify(110, A2)

    assert [each.n for each in decisions] == list(range(1, len(decisions) + 1))
    assert {each.peptide for each in decisions} == {A1, A2}
    (message,) = caplog.messages
    assert message.startswith("[feedback.mine] Mine failed") and any(each in message for each in cause.split("|"))


@pytest.mark.parametrize("hook", ["__init__", "restore"])
@pytest.mark.parametrize("statement", ["1 / 0", "sys.exit()"])
def test_a_policy_that_cannot_start_leaves_the_others_at_work(steered, caplog, hook, statement):
    run = steered(f"def {hook}(self, *_): {statement}\ndef on_tick(self): yield ROW")
    run.restart()

    assert {each.peptide for each in run.identify(100, A1)} == {A1}
    assert "Mine failed" in caplog.text


@pytest.mark.parametrize("body", ["@classmethod\ndef prepare(cls, *_): sys.exit()", "sys.exit()"])
def test_a_policy_that_cannot_be_prepared_is_reported_at_the_start(steered, body):
    with pytest.raises(InputError, match=r"\[feedback.mine\].*SystemExit"):
        steered(body)


@pytest.mark.parametrize("hook", ["on_result", "on_survey", "on_ms1_scan", "on_tick", "on_withdrawn"])
@pytest.mark.parametrize(("statement", "gives"), [("return None", False), ("yield from (None, ROW, None)", True)])
def test_any_hook_may_give_none(steered, caplog, hook, statement, gives):
    run = steered(f"def {hook}(self, *_): {statement}")

    assert bool(own(run.identify(100, A1) + run.withdraw(102, A1))) == gives
    assert not caplog.messages


def test_a_decision_is_issued_as_a_copy_in_plain_types(steered):
    run = steered("""
def on_result(self, result):
    row = Decision(np.str_("ms3"), np.float32(500), np.int64(2), 10, 0, math.inf, np.str_("mine"), notches=np.ones(2))
    yield row
    yield row
    yield replace(ROW, charge=None)
def on_tick(self):
    for row in self.rows(None):
        row.protein, row.rt_end_s = ("A",), None
""")
    first, second, third = own(run.identify(100, A1))

    assert repr(first).startswith(
        "Decision(action='ms3', mz=500.0, charge=2, ppm=10.0, rt_start_s=0.0, rt_end_s=1000000000.0, reason='mine', "
        "peptide=None, protein=None, priority=0.0, notches=(1.0, 1.0)"
    )
    assert (second.n, third.charge, third.protein, third.rt_end_s) == (first.n + 1, 0, None, 999)


def test_a_generator_without_end_does_not_hold_up_the_others(steered):
    run = steered("def on_tick(self): return itertools.repeat(None)")
    run.confidence.verdict = (found := result(100, match(A1))).verdict
    run.analysis.judge([found])
    for _ in range(1100):
        run.analysis.later()
    run.confidence.taken_back.append(match(A1))
    run.analysis.judge([result(102, match(A2))])

    assert {each.action for _ in range(5) for each in run.analysis.later()} == {"release"}


def test_a_policy_that_releases_its_own_row_gives_back_the_one_that_it_replaced(steered):
    run = steered("""
def on_tick(self):
    if self.run.now_s == 100:
        self.row = replace(self.run.standing("LVNELTEFAK")[0], reason="mine: longer", rt_end_s=500)
        yield self.row
    else:
        yield from self.run.release([self.row], "mine: enough")
""")
    run.identify(100, A1)
    assert run.excluded(A1, 400)

    run.ms1(105)
    assert run.excluded(A1, 120) and not run.excluded(A1, 400)


def test_a_policy_in_the_spelling_of_the_first_release_runs_unchanged(steered, tmp_path, caplog):
    head = """
from dataclasses import dataclass
from pepstream.engine import Decision
from pepstream.engine.feedback.earlier import Earlier, Known
from pepstream.engine.feedback.knowledge import Knowledge, Sighting, likely_charges
from pepstream.engine.feedback.options import between
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.wanted import Wanted
class Mine(Policy):
"""
    body = """
@dataclass(frozen=True)
class Options:
    seconds: float = between(1, 99, 7.0)

@classmethod
def prepare(cls, options, setup: Setup):
    assert setup.path("mine.py").exists() and setup.settings.fdr and setup.proteome
    return options

def __init__(self, run: Knowledge, options):
    super().__init__(run, options)
    assert isinstance(run, Knowledge) and isinstance(run.earlier, Earlier) and run.settings is run.setup.settings
    run.wanted = Wanted(["mine"])
    self.restored = 0

def restore(self, decisions):
    self.restored = len([each for each in decisions if self.made(each)])

def on_survey(self) -> Burst:
    run = self.run
    (known,), (miss,) = run.earlier.peptides.values(), run.earlier.in_vain
    assert isinstance(known, Known) and miss.match is None
    facts = (
        known.match.peptide, known.first_s, miss.last_s, miss.rank, run.survey.rt_s, run.intensity_at(100, 5),
        sorted(run.wanted.proteins), [(key, each.rt_s) for key, each in run.peptides.items()], self.restored,
        run.knows(known.match.peptide), run.evidence(known.match.proteins[0]), list(run.intensity.values()),
    )
    yield None
    mz = run.observed_mz(known.mass_da, 2)
    yield Decision("include", mz, 2, 10, run.now_s, run.now_s + self.options.seconds, f"{self.name}: {facts}", "X")

def on_withdrawn(self, sighting: Sighting) -> Burst:
    return self.release("X", sighting.match.peptide)
"""
    earlier = [("first", result(300, match(A3))), ("first", result(310, match(B1), 0.9))]
    run = steered(body, head, {"carry-over": True}, earlier=earlier)
    run.identify(100, A1)
    run.ms1(101)
    run.restart()
    (row,) = own(run.ms1(102))

    assert row.reason == f"mine: {(A3, 300.0, 310.0, 0.0, 102, 1.0, ['mine'], [(A1, 100)], 1, True, 2, [1000.0])}"
    assert (row.mz, row.rt_end_s) == (pytest.approx(mz(A3)), 109)
    assert own(run.withdraw(104, A1))[-1].reason == f"mine: {A1}"
    assert not caplog.messages
