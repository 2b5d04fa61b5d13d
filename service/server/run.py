"""A run in memory: its analysis, joined to its clients, the store and the watchers."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pepstream.adapters.protocol import decision_map, pack, pack_coisolated, pack_decisions, pack_result
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.results import Decision, Match, Result
from pepstream.service.server.connection import Connection
from pepstream.service.server.further import FurtherSearches, Held, HeldScans
from pepstream.service.server.profile import FAULT, Profile
from pepstream.service.server.session import RunStatus
from pepstream.service.server.sockets import Publisher
from pepstream.service.server.storage import AsyncStore

log = logging.getLogger(__name__)

_CLIENTS_KEPT = 4  # more than one only around a reconnect, until the old connection is found dead


class Run:
    """Only the loop touches it."""

    def __init__(
        self,
        status: RunStatus,
        about: dict[str, Any],
        profile: Profile,
        analysis: RunAnalysis,
        store: AsyncStore,
        events: Publisher,
        searches: FurtherSearches,
        abandon: Callable[[str, str], None],
    ) -> None:
        """`about` is what the store keeps of it: its instrument, metadata, profile and owner.

        `abandon` is given its name and the cause if the store cannot be handed some of its scans.
        """
        self.name, self.status, self.about = status.name, status, about
        self.instrument: str | None = about["instrument"]
        self.profile, self.analysis = profile, analysis
        self.clients: dict[Connection, None] = {}
        self.heard_s = time.perf_counter()
        self.held = HeldScans(searches, profile.searcher, self._settle, analysis.last_decision)
        self.unstored: dict[int, Result] = {}  # by seq: handed to the store, and not known to be on disk
        self.findings: deque[dict[str, Any]] = deque(maxlen=10)
        self.is_live = False
        self.is_moving = False  # its scans will be searched again, so they wait for no further search
        self._store, self._events, self._abandon = store, events, abandon
        self._notes: dict[tuple[str | None, ...], str] = {}  # by kind of scan

    @property
    def idle_s(self) -> float:
        return time.perf_counter() - self.heard_s

    @property
    def queue(self) -> int:
        return sum(client.backlog.count for client in self.clients)

    @property
    def stored_scans(self) -> int:
        return self.status.acks.counted - len(self.held.results) - len(self.unstored)

    @property
    def storable_mark(self) -> int:
        """The highest seq up to which the store has been handed all that is owed."""
        acks = self.status.acks
        return max(acks.stored, min(acks.mark, min(self.held.results) - 1)) if self.held.results else acks.mark

    def attach(self, connection: Connection) -> None:
        self.heard_s = time.perf_counter()
        if connection not in self.clients:
            living = [client for client in self.clients if not client.gone]
            kept = dict.fromkeys([*living, connection][-_CLIENTS_KEPT:])
            for client in self.clients.keys() - kept:
                client.runs.discard(self.name)
            self.clients = kept
            connection.runs.add(self.name)

    def reply(
        self, connection: Connection, results: list[Result], late_s: float, present_s: float | None
    ) -> tuple[list[list[Decision]], list[bytes]]:
        """All that new scans' replies need, and no more. Returns their decisions and the frames sent."""
        name, to_carry = self.name, self.status.delivery.to_carry
        try:
            decisions = self.analysis.judge(results, present_s)
        except Exception:  # the scans are stored all the same, and can be searched again from the store
            log.exception("run %r: scans could not be judged", name)
            results[:] = [
                Result(each.seq, each.scan, skipped=FAULT if each.scan.level == 2 else None) for each in results
            ]
            decisions = [[] for _ in results]
        frames = [
            pack_result(name, result, to_carry(own), late_s)
            for result, own in zip(results, decisions, strict=True)
            if result.scan.level == 2
        ]
        for frame in frames:
            connection.send(frame)
        return decisions, frames

    def hold(self, results: list[Result], decisions: Sequence[Sequence[Decision]]) -> Held:
        """Count answered scans as the run's. They go to the store with `hand_over`, once they are complete."""
        self.held.add(change := Held(results, decisions, self.analysis.last_decision))
        for result in results:
            self.status.acks.count(result.seq)
        for own in decisions:
            self.status.delivery.unstored += own
        return change

    def hand_over(self) -> None:
        """Give the store what is no longer waiting for a search."""
        try:
            for change in self.held.take_complete():
                if change.results:
                    self._store.add_results(self.name, change.results, change.decisions)
                    for result in change.results:
                        self.unstored[result.seq] = result
                else:
                    self._store.add_decisions(self.name, change.decisions[0])
        except Exception as error:
            log.exception("run %r: scans could not be handed to the store", self.name)
            self._abandon(self.name, f"a fault in the service ({error!r})")

    def record(self, change: Held, frames: Sequence[bytes], queue: int) -> None:
        """Count, watch and publish scans that are answered, and start the search for their further peptides."""
        results, decisions = change.results, change.decisions
        windows = self.analysis.record(results, decisions, queue)
        second_look = self.profile.second_look
        for result in results:
            scan = result.scan
            if scan.level == 2 and (scan.analyzer, scan.activation, result.skipped) not in self._notes:
                self._explain(result)
            if second_look:
                second_look.offer(self.name, result)
        if self._events.is_watched():
            own_frames = iter(frames)
            for result, own in zip(results, decisions, strict=True):
                if result.scan.level == 2:
                    self._events.publish("result", self.name, next(own_frames))
                self._publish(own)
        if not self.is_moving:
            self.held.search(change, windows)

    def burst(self) -> bool:
        """Do a slice of the policies' work between replies, and say whether there is more."""
        if not self.is_live:
            return False
        if decisions := self.analysis.later():
            self._push(decisions, self.clients)
            self.hand_over()
        return self.is_live and self.analysis.pending

    def move(self, profile: Profile, analysis: RunAnalysis) -> None:
        """Go on with another search, once nothing is `held`."""
        self.profile, self.analysis, self.held.searcher = profile, analysis, profile.searcher
        self.about["profile"] = profile.name
        self.findings.clear()
        self._notes.clear()

    def take_over(self, earlier: RunAnalysis) -> None:
        """After `move`: end the decisions that rest on the earlier analysis."""
        if releases := self.analysis.take_over(earlier):
            self._push(releases, self.clients)
            self.hand_over()

    def acknowledge(self, mark: int, last_decision: int, seqs: Iterable[int]) -> None:
        """All these are on disk now."""
        for seq in seqs:
            self.unstored.pop(seq, None)
        self.status.delivery.confirm(last_decision)
        if mark > self.status.acks.stored:
            self.status.acks.stored, frame = mark, pack("stored", run=self.name, seq=mark)
            for client in self.clients:
                client.send(frame)

    def announce(self, state: str, **keys: Any) -> None:
        announce(self._events, self.name, state, self.instrument, self.profile.name, **keys)

    def _settle(self) -> bool:
        """Take in one scan's further matches between replies, and say whether there may be more."""
        if (found := self.held.take_found()) is None:
            return False
        change, place, further = found
        try:
            self._add_further(change.results, place, further)
        except Exception:  # the scan is stored all the same, and can be searched again from the store
            log.exception("run %r: a scan's further matches could not be judged", self.name)
        self.hand_over()
        return True

    def _add_further(self, results: list[Result], place: int, further: Match | None) -> None:
        results[place], decisions = self.analysis.add_further(results[place], further)
        takers = [client for client in self.clients if client.session.takes_coisolated]
        if decisions:  # a client that has not asked for further peptides expects no message because of them
            self._push(decisions, takers)
        if further and ((is_watched := self._events.is_watched()) or takers):
            frame = pack_coisolated(self.name, results[place])
            for client in takers:
                client.send(frame)
            if is_watched:
                self._events.publish("coisolated", self.name, frame)

    def _push(self, decisions: list[Decision], clients: Iterable[Connection]) -> None:
        """Send decisions that belong to no reply. If none of `clients` takes pushes, the next results carry them."""
        self.hold([], [decisions])
        if takers := [client for client in clients if client.session.takes_pushes and not client.gone]:
            frame = pack_decisions(self.name, self.status.delivery.to_carry(decisions))
            for client in takers:
                client.send(frame)
        else:
            self.status.delivery.hold(decisions)
        if self._events.is_watched():
            self._publish(decisions)

    def _publish(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            self._events.publish("decision", self.name, pack("decision", run=self.name, **decision_map(decision)))

    def _explain(self, result: Result) -> None:
        """Say once how a kind of scan is searched, or why it is not."""
        if result.skipped:
            note = f"some scans are skipped: {result.skipped}"
        else:
            note = f"searching with {self.profile.searcher.scoring_for(result.scan)}"
        if note not in self._notes.values():
            log.info("run %r: %s", self.name, note)
            self.announce("note", message=note)
        self._notes[result.scan.analyzer, result.scan.activation, result.skipped] = note


def announce(events: Publisher, run: str, state: str, instrument: str | None, profile: str | None, **keys: Any) -> None:
    events.publish("run", run, pack("run", run=run, state=state, instrument=instrument, profile=profile, **keys))
