"""The service's small pieces of bookkeeping."""

import asyncio
import pickle
import re
import weakref

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.settings import Settings
from pepstream.service.server import backlog
from pepstream.service.server.acks import AckTracker
from pepstream.service.server.pickling import dumps
from pepstream.service.server.runtime import free_gradually
from pepstream.service.server.scheduler import Scheduler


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


def test_the_mark_passes_a_refused_scan_but_not_a_gap():
    acks = AckTracker([(1, 2), (4, 4), (6, 6)])
    assert acks.mark == 2
    acks.refuse(3)
    assert (acks.mark, acks.counted, 3 in acks, 6 in acks) == (4, 4, False, True)


@given(st.lists(st.tuples(st.integers(1, 12), st.booleans())))
def test_scans_in_any_order_are_tracked_as_two_plain_sets_would(steps):
    acks, counted, refused = AckTracker(), set(), set()
    for seq, malformed in steps:
        if malformed:
            acks.refuse(seq)
            refused.add(seq)
        elif seq not in counted:
            acks.count(seq)
            counted.add(seq)
        assert acks.mark == min(set(range(1, 14)) - counted - refused) - 1
        assert {each for each in range(1, 14) if each in acks} == counted
        assert (acks.counted, acks.highest) == (len(counted), max(counted | refused))


def test_a_newcomer_goes_before_those_who_have_had_turns():
    order = []

    async def take_turns():
        def bulk(name):
            order.append(name)
            return len(order) < 6

        def listen():
            if len(order) == 3 and "live" not in order:
                scheduler.join(lambda: bool(order.append("live")), first=True)
            return False

        scheduler = Scheduler(listen)
        scheduler.join(lambda: bulk("a"))
        scheduler.join(lambda: bulk("b"))
        while not scheduler.idle:
            await asyncio.sleep(0)

    asyncio.run(take_turns())
    assert order[:6] == ["a", "b", "a", "live", "b", "a"]


def test_a_large_object_is_freed_in_steps_and_what_others_hold_stays_whole():
    class Part:
        pass

    shared, steps = {"kept": [Part()]}, []
    parts = [Part() for _ in range(50_000)]
    alive = weakref.WeakSet(parts)
    doomed = [{"parts": parts, "shared": shared}]
    del parts

    async def watch():
        freeing = asyncio.create_task(free_gradually(doomed))
        while not freeing.done():
            steps.append(len(alive))
            await asyncio.sleep(0)

    asyncio.run(watch())
    assert len(set(steps)) > 10 and not alive
    assert isinstance(shared["kept"][0], Part)


def test_settings_can_be_sent_to_a_worker_once_their_enzyme_has_compiled_its_rule():
    sent = Settings(), re.compile("[KR]")
    assert pickle.loads(dumps(sent)) == sent
