"""A run in memory: its analysis, joined to its clients, the store and the watchers."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from pepstream.adapters.protocol import decision_map, pack, pack_decisions, pack_result
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.results import Decision, Result
from pepstream.service.server.connection import Connection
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
    ) -> None:
        """`about` is what the store keeps of it: its instrument, metadata, profile and owner."""
        self.name, self.status, self.about = status.name, status, about
        self.instrument: str | None = about["instrument"]
        self.profile, self.analysis = profile, analysis
        self.clients: dict[Connection, None] = {}
        self.heard_s = time.perf_counter()
        self.unstored: dict[int, Result] = {}  # by seq, to answer a scan that is sent again
        self.findings: deque[dict[str, Any]] = deque(maxlen=10)
        self.is_live = False
        self._store, self._events = store, events
        self._notes: dict[tuple[str | None, ...], str] = {}  # by kind of scan

    @property
    def idle_s(self) -> float:
        return time.perf_counter() - self.heard_s

    @property
    def queue(self) -> int:
        return sum(client.backlog.count for client in self.clients)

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

    def store(self, results: Sequence[Result], decisions: Sequence[Sequence[Decision]]) -> None:
        """Only what the store has taken is counted, and so can be acknowledged."""
        self._store.add_results(self.name, results, decisions)
        count, unstored_decisions = self.status.acks.count, self.status.delivery.unstored
        for result, own in zip(results, decisions, strict=True):
            count(result.seq)
            self.unstored[result.seq] = result
            unstored_decisions += own

    def record(
        self, results: Sequence[Result], decisions: Sequence[Sequence[Decision]], frames: Sequence[bytes], queue: int
    ) -> None:
        """Count, watch and publish scans that are answered and stored."""
        self.analysis.record(results, decisions, queue)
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

    def burst(self) -> bool:
        """Do a slice of the policies' work between replies, and say whether there is more."""
        if not self.is_live:
            return False
        if decisions := self.analysis.later():
            takers = [client for client in self.clients if client.session.takes_pushes and not client.gone]
            frame = pack_decisions(self.name, decisions) if takers else b""
            for client in takers:
                client.send(frame)
            if not takers:
                self.status.delivery.hold(decisions)
            self._store.add_decisions(self.name, decisions)
            self.status.delivery.unstored += decisions
            if self._events.is_watched():
                self._publish(decisions)
        return self.analysis.pending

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
