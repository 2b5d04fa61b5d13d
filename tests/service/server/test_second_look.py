from dataclasses import replace

import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.results import Result, Verdict
from pepstream.engine.settings import Settings
from pepstream.service.server.second_look import Progress, SecondLook, SecondLookOptions
from tests.engine.methods.synthetic import random_proteome, scan_of
from tests.service.server.sample import workers_named

PROTEOME = random_proteome(50, a="GGKLVNELTEFAKSMDPEAWSYTRGG")
DEADLINE_S = 280


@pytest.fixture
def started():
    looks = []

    def start(progress=None, **table):
        progress = [] if progress is None else progress
        findings = []
        options = SecondLookOptions.parse(table)

        def listen(run, news):
            (progress if isinstance(news, Progress) else findings).append((run, news))

        looks.append(SecondLook(PROTEOME, Settings(), listen, options))
        return looks[-1], findings

    yield start
    for look in looks:
        look.close()


def test_unidentified_scans_turn_up_as_substitutions_and_then_as_a_homologue(started):
    look, findings = started(enabled=True)
    look.offer("one", Result(1, scan_of("SMDPEVWSYTR", number=11, rt_s=5.0)))
    look.offer("one", Result(2, scan_of("SMDPEVWSYTR")))
    look.offer("one", Result(3, scan_of("LVNELTEYAK"), verdict=Verdict(1.0, 0.0, True, "evalue")))
    look.offer("one", Result(4, replace(scan_of("LVNELTEYAK"), level=1)))
    look.offer("two", Result(1, scan_of("LVNEPTEFAK")))
    look.offer("one", Result(5, scan_of("LVNEPTEFAK")))

    assert look.wait(DEADLINE_S)
    assert [(run, each.seq, each.kind, each.change) for run, each in findings] == [
        ("one", 1, "substitution", "A6V"),
        ("one", 2, "substitution", "A6V"),
        ("two", 1, "substitution", "L5P"),
        ("one", 5, "substitution", "L5P"),
        ("one", 5, "homologue", "2 peptides with substitutions"),
    ]
    assert (findings[0][1].scan, findings[0][1].rt_s, look.examined) == (11, 5.0, 4)


def test_a_full_backlog_drops_the_oldest_and_closing_does_not_wait(started):
    look, _ = started(backlog=3)
    result = Result(1, scan_of("SMDPEVWSYTR"))
    for _ in range(1000):
        look.offer("run", result)
    assert look.pending <= 4
    assert look.dropped >= 1000 - 4 - look.examined
    look.close()
    assert look.pending == 0


def test_a_stop_tells_how_far_it_had_come(started):
    look, _ = started(progress := [], enabled=True)
    for seq in range(7, 507):
        look.offer("run", Result(seq, scan_of("SMDPEVWSYTR")))
    look.close()

    run, last = progress[-1]
    assert (run, last.seq, last.coverage.scans, last.coverage.chosen) == ("run", 7, 500, 500)
    assert last.coverage.examined < 500


def test_a_worker_that_dies_is_replaced(started, caplog):
    look, findings = started(enabled=True)
    for seq in (1, 2):
        look.offer("run", Result(seq, scan_of("SMDPEVWSYTR")))
        assert look.wait(DEADLINE_S)
        if seq == 1:
            workers_named("second look")[0].kill()
    assert [finding.seq for _, finding in findings] == [1, 2]
    assert "the second look process has ended" in caplog.text


@pytest.mark.parametrize("table", [{}, {"enabled": False, "backlog": 5}])
def test_it_is_off_unless_asked_for(table):
    assert not SecondLookOptions.parse(table).enabled


@pytest.mark.parametrize("table", [{"enable": True}, {"enabled": "yes"}, {"max-shift": -1}, {"backlog": "many"}])
def test_a_wrong_key_or_value_is_named(table):
    with pytest.raises(InputError, match=rf"\[second-look\].*{next(iter(table))}"):
        SecondLookOptions.parse(table)
