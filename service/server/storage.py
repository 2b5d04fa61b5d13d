"""The store as the loop sees it. A process of its own makes the rows, packs the peaks and commits."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pepstream.adapters.protocol import ProtocolError
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Decision, Result
from pepstream.engine.settings import Settings
from pepstream.service.server import writing
from pepstream.service.server.pickling import dumps
from pepstream.service.server.writing import Change
from pepstream.service.store.database import claim
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import Move
from pepstream.service.store.writer import Writer
from pepstream.service.workers import Job, Worker, WorkerPool

log = logging.getLogger(__name__)

UNSTORED_BYTES = 64 << 20
_COMMIT_BYTES = 2 << 20  # after a fault, what has piled up goes in pieces
_RETRY_S = 0.2


class AsyncStore:
    """Changes are stored in the order given. Each is kept until it is on disk, so the process may die at any time.

    `on_fault(message)` says that the disk fails, and `on_fault(None)` that it works again; nothing is lost meanwhile.
    `on_failed(run, message)` says that some of that run's changes were dropped, as are all until it is opened again.
    """

    def __init__(
        self, data_dir: Path, on_fault: Callable[[str | None], None], on_failed: Callable[[str, str], None]
    ) -> None:
        self.data_dir = data_dir
        self.fault: str | None = None
        self.is_behind = False
        self._on_fault, self._on_failed = on_fault, on_failed
        self._claim = claim(data_dir)
        self.reader = Store(data_dir)
        self._changes: deque[Change] = deque()
        self._bytes = self._committed = 0
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()  # each for so many changes to be committed
        self._followers: set[asyncio.Task[None]] = set()
        self._wanted = asyncio.Event()
        self._proteomes: dict[int, Proteome] = {}  # by `id`: two of one digest may differ in their files
        self._unneeded: tuple[int, set[int]] = 0, set()  # those that no change after so many needs
        self._openings: dict[str, Change] = {}  # of the open runs, for a new process
        self.worker = Worker("store", setup=self._setup)
        self._pool = WorkerPool([self.worker])
        self._task = asyncio.create_task(self._commit_for_ever())

    def add_proteome(self, proteome: Proteome) -> None:
        """Hand it over ahead of the first run that needs it."""
        if id(proteome) not in self._proteomes:
            self._proteomes[id(proteome)] = proteome
            self._pool.start(partial(writing.add_proteome, id(proteome), proteome))

    def keep_only(self, proteomes: Iterable[Proteome]) -> None:
        """Let go of the others, once all that was added before the last call is on disk."""
        if self._committed >= self._unneeded[0]:
            needed = set(map(id, proteomes))
            for key in self._unneeded[1] - needed:
                del self._proteomes[key]
                self._pool.start(partial(writing.remove_proteome, key))
            self._unneeded = self._committed + len(self._changes), self._proteomes.keys() - needed

    def open_run(self, run: str, settings: Settings, proteome: Proteome, keys: dict[str, Any]) -> None:
        """`keys` are those of `Writer.open_run`."""
        self.add_proteome(proteome)
        self._unneeded[1].discard(id(proteome))
        self._add(run, writing.open_run, settings, id(proteome), keys)
        self._openings[run] = self._changes[-1]

    def move_run(self, move: Move, settings: Settings, proteome: Proteome) -> None:
        """Give an open run another search. All its scans so far then wait to be searched again."""
        self._add(move.run, Writer.move_run, move)
        self.open_run(move.run, settings, proteome, {})

    def leave_run(self, run: str) -> None:
        """The run has left memory, and only alerts, findings and documents may follow."""
        self._openings.pop(run, None)
        self._add(run, Writer.release_run)

    def add_results(self, run: str, results: Sequence[Result], decisions: Sequence[Sequence[Decision]]) -> None:
        self._add(run, writing.add_results, results, decisions)

    def add_decisions(self, run: str, decisions: Sequence[Decision]) -> None:
        self._add(run, Writer.add_decisions, decisions)

    def add_alert(self, run: str, alert: object) -> None:
        self._add(run, partial(Writer.add_alert, at=time.time()), alert)

    def add_finding(self, run: str, seq: int, finding: object) -> None:
        self._add(run, partial(Writer.add_finding, at=time.time()), seq, finding)

    def put(self, run: str, kind: str, document: object) -> None:
        self._add(run, Writer.put, kind, document)

    def put_mark(self, run: str, mark: int) -> None:
        """It reaches the disk no sooner than the scans that it covers."""
        self.put(run, writing.MARK, mark)

    def has_pending(self, run: str) -> bool:
        return any(name == run for name, _ in self._changes)

    def has_room(self, held_bytes: int) -> bool:
        """Whether a run that holds so much for the store may take another scan."""
        return self._bytes + held_bytes <= UNSTORED_BYTES

    async def room(self) -> None:
        """Wait until the store can take another scan."""
        if self.is_behind:
            await self.flush()

    async def flush(self) -> None:
        """Wait until all that was added so far is on disk. While the disk fails, this is refused at once."""
        if self.fault:
            raise self._refusal()
        if self._changes:
            done = asyncio.get_running_loop().create_future()
            self._waiting.append((self._committed + len(self._changes), done))
            self._wanted.set()
            await done

    def when_stored(self, then: Callable[[], object]) -> None:
        """Call `then` once all so far is on disk. It waits a second at most, and not for a disk that fails."""

        async def wait() -> None:
            with suppress(ProtocolError, TimeoutError):
                async with asyncio.timeout(1):
                    await self.flush()

        self._followers.add(task := asyncio.create_task(wait()))
        task.add_done_callback(self._followers.discard)
        task.add_done_callback(lambda _: then())

    async def close(self) -> None:
        with suppress(ProtocolError):
            await self.flush()
        self._task.cancel()
        with suppress(Exception):
            await self._pool.run(writing.close)
        self._pool.close()
        self._claim.close()

    def _add(self, run: str, *call: object) -> None:
        self._changes.append((run, data := dumps(call)))
        self._bytes += len(data)
        self.is_behind = self._bytes > UNSTORED_BYTES

    def _setup(self) -> Iterator[Job[object]]:
        yield partial(writing.start, self.data_dir)
        yield from [partial(writing.add_proteome, *each) for each in list(self._proteomes.items())]
        yield partial(writing.apply, list(self._openings.values()))

    async def _commit_for_ever(self) -> None:
        while True:
            while not self._waiting:
                self._wanted.clear()
                await self._wanted.wait()
            count = size_bytes = 0
            for _, data in self._changes:
                count, size_bytes = count + 1, size_bytes + len(data)
                if size_bytes > _COMMIT_BYTES:
                    break
            failed = await self._commit(list(islice(self._changes, count)))
            for _ in range(count):
                self._changes.popleft()
            self._committed, self._bytes = self._committed + count, self._bytes - size_bytes
            self.is_behind = self._bytes > UNSTORED_BYTES
            for run, cause in failed.items():
                self._drop(run)
                self._on_failed(run, cause)
            while self._waiting and self._waiting[0][0] <= self._committed:
                if not (done := self._waiting.popleft()[1]).done():
                    done.set_result(None)

    async def _commit(self, changes: list[Change]) -> dict[str, str]:
        """However long the disk takes. Returns the runs whose changes were dropped, with the cause."""
        while True:
            try:
                fault, failed = await self._pool.run(partial(writing.commit, self._committed, changes))
            except Exception as error:
                fault, failed = str(error), {}
            self._report(fault)
            if not fault:
                return failed
            while self._waiting:
                if not (done := self._waiting.popleft()[1]).done():
                    done.set_exception(self._refusal())
            await asyncio.sleep(_RETRY_S)

    def _drop(self, run: str) -> None:
        """A mark that is still on its way would cover scans that were lost."""
        self._changes = deque((name, b"" if name == run else data) for name, data in self._changes)
        self._bytes = sum(len(data) for _, data in self._changes)

    def _report(self, fault: str | None) -> None:
        if fault != self.fault:
            self.fault = fault
            if fault:
                log.error("%s; scans are not acknowledged until they can be stored", fault)
            else:
                log.info("the run store %s can be written again", self.reader.path)
            self._on_fault(fault)

    def _refusal(self) -> ProtocolError:
        return ProtocolError("storage", f"{self.fault}; keep the scans that are not acknowledged, and send them later")
