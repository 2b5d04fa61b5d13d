"""The service's small pieces of bookkeeping."""

import asyncio
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.service.server import backlog
from pepstream.service.server.ledger import Ledger
from pepstream.service.server.trainer import Trainer
from pepstream.service.server.turns import Turns


@given(st.lists(st.binary(max_size=300) | st.none()))
def test_a_backlog_is_first_in_first_out_wherever_it_keeps_a_frame(tmp_path_factory, steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backlog, "MEMORY_BYTES", 400)
        queue, expected = backlog.Backlog(tmp_path_factory.getbasetemp()), []
        for number, frame in enumerate([*steps, *[None] * len(steps)]):
            if frame is not None:
                queue.put(number, frame)
                expected.append((number, frame))
            elif expected:
                assert queue.take() == expected.pop(0)
            assert queue.count == len(expected)


def test_a_ledger_acknowledges_past_a_refused_scan_but_not_past_a_gap():
    ledger = Ledger([1, 2, 4, 6])
    assert ledger.mark == 2
    ledger.refuse(3)
    assert (ledger.mark, ledger.counted, 3 in ledger, 6 in ledger) == (4, 4, False, True)


def test_a_newcomer_goes_before_those_who_have_had_turns():
    order = []

    async def take_turns():
        def bulk(name):
            order.append(name)
            return len(order) < 6

        def listen():
            if len(order) == 3 and "live" not in order:
                turns.join(lambda: bool(order.append("live")), first=True)
            return False

        turns = Turns(listen)
        turns.join(lambda: bulk("a"))
        turns.join(lambda: bulk("b"))
        while not turns.idle:
            await asyncio.sleep(0)

    asyncio.run(take_turns())
    assert order[:6] == ["a", "b", "a", "live", "b", "a"]


def test_trainings_that_fall_due_together_leave_a_gap_between_them():
    def job():
        began_s = time.perf_counter()
        time.sleep(0.02)
        return began_s, time.perf_counter()

    async def train_twice():
        return await asyncio.gather(trainer.start(job), trainer.start(job))

    trainer = Trainer()
    (_, first_ended_s), (second_began_s, _) = asyncio.run(train_twice())
    trainer.close()

    assert second_began_s - first_ended_s > 0.02
