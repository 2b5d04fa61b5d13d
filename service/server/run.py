"""A run while it is open: what happens to a scan once it is searched."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pepstream.adapters.protocol import decision_map, pack, pack_decisions, pack_result
from pepstream.engine.confidence.live import LiveConfidence, Model
from pepstream.engine.feedback.controller import Feedback
from pepstream.engine.quality.alerts import Monitor
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.results import Decision, Result
from pepstream.service.server.connection import Connection
from pepstream.service.server.ledger import Ledger
from pepstream.service.server.outlets import Outlets
from pepstream.service.server.profile import Profile

log = logging.getLogger(__name__)

_CLIENTS_KEPT = 4  # more than one only around a reconnect, until the old connection is found dead
_CARRIED_AT_ONCE = 256  # decisions of a burst that one result takes along
_MOST_UNDELIVERED = 100_000
# Training takes the GIL from the replies. A replay would keep it going without a break, so once a run's model has
# learned from enough scans, a training is followed by a rest of so many times its length for as long as scans queue.
_LEARNED_SCANS, _REST = 2000, 20


@dataclass(slots=True)
class Reply:
    result: Result
    decisions: list[Decision]
    frame: bytes | None = None  # only an MS2 scan is answered


class Run:
    """Made, and restored from the store, on a thread. From then on only the loop touches it."""

    def __init__(
        self,
        name: str,
        profile: Profile,
        outlets: Outlets,
        instrument: str | None,
        owner: str | None,
        metadata: Mapping[str, Any],
        earlier: Iterable[tuple[str, Result]],
    ) -> None:
        self.name, self.profile, self.instrument, self.owner = name, profile, instrument, owner
        self.confidence = LiveConfidence(profile.settings, profile.proteome, profile.models.get(instrument))
        self.feedback = Feedback(profile.plan, self.confidence, earlier)
        self.figures = RunFigures(profile.proteome.is_contaminant)
        self.monitor = Monitor(outlets.alarms.options, profile.settings, metadata, profile.proteome)
        self.ledger = Ledger()
        self.findings: deque[dict[str, Any]] = deque(maxlen=10)
        self.clients: dict[Connection, None] = {}
        self.founder: Connection | None = None  # the connection that began the run, and so has lost nothing of it
        self.token: object = None  # of the first `open` that had one: it tells two clients that chose one name apart
        self.heard_s = time.perf_counter()
        self.training: asyncio.Future[Model] | None = None
        self.closed = False

        self.last_decision = self.stored_decision = self.stored_seq = 0
        self.unstored: dict[int, Result] = {}
        self.unstored_decisions: deque[Decision] = deque()
        self._undelivered: deque[Decision] = deque(maxlen=_MOST_UNDELIVERED)
        self._present_s: float | None = None  # how far the instrument has come, while the service lags behind it
        self._training_began_s = self._rested_s = 0.0
        self._kinds: set[tuple[str | None, ...]] = set()
        self._said: set[str] = set()
        self._outlets = outlets

    @property
    def idle_s(self) -> float:
        return time.perf_counter() - self.heard_s

    @property
    def queue(self) -> int:
        return sum(client.backlog.count for client in self.clients)

    def restore(self, results: Iterable[Result], decisions: Sequence[Decision], mark: int) -> None:
        kept = []
        for result in results:
            self.figures.add(result)
            self.monitor.add(result)
            scan = result.scan  # its peaks have served, and a long run's would not fit in memory
            kept.append(replace(result, scan=replace(scan, mz=scan.mz[:0].copy(), intensity=scan.intensity[:0].copy())))
        self.figures.add_decisions(decisions)
        self.confidence.restore(kept)
        self.feedback.restore(kept, decisions)
        self.ledger = Ledger((result.seq for result in kept), mark)
        self.stored_seq = self.ledger.mark
        self.last_decision = self.stored_decision = decisions[-1].n if decisions else 0

    def attach(self, connection: Connection) -> None:
        self.heard_s = time.perf_counter()
        if connection not in self.clients:
            living = [client for client in self.clients if not client.gone]
            kept = dict.fromkeys([*living, connection][-_CLIENTS_KEPT:])
            for client in self.clients.keys() - kept:
                client.runs.discard(self.name)
            self.clients = kept
            connection.runs.add(self.name)

    def greet(self, connection: Connection) -> None:
        """Answer `open`. The client now forgets the decisions that are not on disk, so it is given them again."""
        self.attach(connection)
        connection.send(pack("opened", run=self.name, stored=self.stored_seq, last_decision=self.stored_decision))
        stored = [decision for decision in self._undelivered if decision.n <= self.stored_decision]
        self._undelivered.clear()
        if not connection.takes_pushes:
            self._undelivered += [*stored, *self.unstored_decisions]
        elif self.unstored_decisions:
            connection.send(pack_decisions(self.name, self.unstored_decisions))

    def judge(self, results: Sequence[Result], late_s: float = 0, newest_rt_s: float | None = None) -> list[Reply]:
        """All that new scans' replies need, and no more. `late_s` is how long they have waited."""
        for result in results:
            if result.match:
                result.verdict = self.confidence.judge(result.match, result.scan.rt_s)
        replies = []
        for result in results:
            self._present_s = max((result.scan.rt_s or 0) + late_s, newest_rt_s or 0) if late_s else None
            replies.append(Reply(result, self._issue(self.feedback.decide(result))))
        for reply in replies:
            if reply.result.scan.level == 2:
                carried = self._to_carry(reply.decisions) if self._undelivered else reply.decisions
                reply.frame = pack_result(self.name, reply.result, carried, late_s=late_s)
        return replies

    def record(self, connection: Connection, replies: Sequence[Reply]) -> None:
        """Store, count and publish scans, once their replies are out."""
        outlets, second_look, queue = self._outlets, self.profile.second_look, connection.backlog.count
        self.attach(connection)
        for reply in replies:
            outlets.disk.writer.add_result(self.name, reply.result, reply.decisions)
            self.ledger.count(reply.result.seq)
            self.unstored[reply.result.seq] = reply.result
            self.unstored_decisions += reply.decisions
        for reply in replies:
            result = reply.result
            self.figures.add(result, queue)
            self.figures.add_decisions(reply.decisions)
            self.monitor.add(result)
            if (
                reply.frame
                and (kind := (result.scan.analyzer, result.scan.activation, result.skipped)) not in self._kinds
            ):
                self._kinds.add(kind)
                self._explain(result)
            if second_look:
                second_look.offer(self.name, result)
        if outlets.events.is_watched():
            for reply in replies:
                if reply.frame:
                    outlets.events.publish("result", self.name, reply.frame)
                self._publish(reply.decisions)
        if not queue or self.heard_s > self._rested_s or self.ledger.counted < _LEARNED_SCANS:
            self.train()
        if self.feedback.pending:
            outlets.turns.join(self._burst)

    def acknowledge(self, mark: int, last_decision: int, seqs: Iterable[int]) -> None:
        """All these are on disk now."""
        for seq in seqs:
            self.unstored.pop(seq, None)
        while self.unstored_decisions and self.unstored_decisions[0].n <= last_decision:
            self.stored_decision = self.unstored_decisions.popleft().n
        if mark > self.stored_seq:
            self.stored_seq, frame = mark, pack("stored", run=self.name, seq=mark)
            for client in self.clients:
                client.send(frame)

    def train(self, now: bool = False) -> None:
        if job := self.confidence.training(now):
            self._training_began_s = time.perf_counter()
            self.training = self._outlets.trainer.start(job)
            self.training.add_done_callback(self._adopt)

    def check_alerts(self) -> None:
        for alert in self.monitor.check(self.idle_s, self.queue):
            self._outlets.disk.writer.add_alert(self.name, alert)
            self._outlets.alarms.sound(alert, self.name, self.instrument)

    def announce(self, state: str, **keys: Any) -> None:
        frame = pack("run", run=self.name, state=state, instrument=self.instrument, profile=self.profile.name, **keys)
        self._outlets.events.publish("run", self.name, frame)

    def _adopt(self, training: asyncio.Future[Model]) -> None:
        self.training, now_s = None, time.perf_counter()
        self._rested_s = now_s + _REST * (now_s - self._training_began_s)
        if training.cancelled():
            return
        if error := training.exception():
            log.error("run %r: training failed, so the last model stays", self.name, exc_info=error)
        self.confidence.adopt(self.confidence.model if error else training.result())

    def _burst(self) -> bool:
        if self.closed:
            return False
        if decisions := self._issue(self.feedback.later()):
            takers = [client for client in self.clients if client.takes_pushes and not client.gone]
            frame = pack_decisions(self.name, decisions) if takers else b""
            for client in takers:
                client.send(frame)
            if not takers:
                self._undelivered += decisions
            self._outlets.disk.writer.add_decisions(self.name, decisions)
            self.unstored_decisions += decisions
            self.figures.add_decisions(decisions)
            if self._outlets.events.is_watched():
                self._publish(decisions)
        return self.feedback.pending

    def _issue(self, decisions: list[Decision]) -> list[Decision]:
        """Number those that are still of use."""
        if self._present_s is not None:
            fresh = [each for each in decisions if each.rt_end_s > self._present_s or each.action == "release"]
            self._outlets.metrics.stale_decisions += len(decisions) - len(fresh)
            decisions = fresh
        for decision in decisions:
            decision.n = self.last_decision = self.last_decision + 1
        return decisions

    def _to_carry(self, own: list[Decision]) -> list[Decision]:
        """Decisions go out in the order of their numbers, so a result's own take all earlier ones along."""
        count = len(self._undelivered) if own else min(len(self._undelivered), _CARRIED_AT_ONCE)
        return [*(self._undelivered.popleft() for _ in range(count)), *own]

    def _publish(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            self._outlets.events.publish(
                "decision", self.name, pack("decision", run=self.name, **decision_map(decision))
            )

    def _explain(self, result: Result) -> None:
        """Say once how a kind of scan is searched, or why it is not."""
        if result.skipped:
            note = f"some scans are skipped: {result.skipped}"
        else:
            note = f"searching with {self.profile.searcher.scoring_for(result.scan)}"
        if note not in self._said:
            self._said.add(note)
            log.info("run %r: %s", self.name, note)
            self.announce("note", message=note)
