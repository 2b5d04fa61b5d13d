"""From the socket to the handler: queues each connection's messages, and has costly scans searched ahead."""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from pepstream.adapters.protocol import ProtocolError, decode, pack, pack_error, scan_from
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server.connection import Connection, Request
from pepstream.service.server.handler import RequestHandler
from pepstream.service.server.options import ServiceOptions
from pepstream.service.server.scheduler import Scheduler, Turn
from pepstream.service.server.sockets import Gone, Router
from pepstream.service.store.database import StoreError
from pepstream.service.workers import WorkerLost

log = logging.getLogger(__name__)

_READ_AT_ONCE = 8  # reading is far quicker than answering, so a flood piles up in its own backlog and nowhere else
# Taking a batch through each step together is a third quicker than one scan at a time, as the code stays in the
# processor's caches. But it makes a turn long, so it is only for a client that has the service to itself.
_BATCH, _LARGE_BYTES = 32, 1 << 17
# A replay at full speed keeps the loop, the writer and its own client busy, and a live scan would wait for a core at
# every step. So while some client keeps up, one with a long queue rests after each scan.
_LONG_QUEUE, _REST_S = 64, 0.001
_BUSY_S = 10
_FORGET_S = 60
_PONG = pack("pong")
_SEVERAL_FRAMES = b"\xc1several frames"  # stands in the backlog for such a message; no msgpack starts like this


class Dispatcher:
    def __init__(self, router: Router, metrics: Metrics, options: ServiceOptions) -> None:
        self.scheduler = Scheduler(self._listen)
        self._router, self._metrics, self._options = router, metrics, options
        self._loop = asyncio.get_running_loop()
        self._connections: dict[tuple[bytes, str | None], tuple[Connection, Turn]] = {}
        self._searching: set[Connection] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._handler: RequestHandler | None = None
        self._listening = True
        self._shared = False  # by more than one busy client
        self._has_live = False  # one of which has no long queue
        # More threads than cores: a live instrument's scan starts at once, even while a replay has all the others.
        self._threads = ThreadPoolExecutor(options.workers + 8, "search")
        self._loop.add_reader(router.descriptor, self.scheduler.on_readable)
        self.scheduler.wake()

    @property
    def connections(self) -> list[Connection]:
        return [connection for connection, _ in self._connections.values()]

    @property
    def waiting(self) -> int:
        return sum(connection.waiting for connection in self.connections)

    def serve(self, handler: RequestHandler) -> None:
        """Until now messages were only queued."""
        self._handler = handler
        self.housekeep()
        for _, turn in self._connections.values():
            self.scheduler.join(turn)

    def housekeep(self) -> None:
        """Call often: sends what slow clients have room for by now, and forgets connections that are done."""
        now_s = time.perf_counter()
        busy = [each for each in self.connections if each.waiting or (each.has_run and now_s - each.heard_s < _BUSY_S)]
        self._shared = len(busy) > 1
        self._has_live = self._shared and any(each.backlog.count <= _LONG_QUEUE for each in busy)
        for key, (connection, _) in list(self._connections.items()):
            connection.send_unsent()
            silent = now_s - connection.heard_s > _FORGET_S and not connection.unsent.count
            if not connection.waiting and (connection.gone or (silent and not connection.has_run)):
                del self._connections[key]
        self.scheduler.wake()

    def stop_listening(self) -> None:
        self._listening = False
        self._loop.remove_reader(self._router.descriptor)

    async def close(self) -> None:
        self.stop_listening()
        self.scheduler.stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._threads.shutdown(wait=False, cancel_futures=True)  # a long search is for its owner to interrupt
        for connection in self.connections:
            connection.backlog.clear()
            connection.unsent.clear()

    def _listen(self) -> bool:
        for _ in range(_READ_AT_ONCE if self._shared else _READ_AT_ONCE * _BATCH):
            received = self._router.receive() if self._listening else None
            if received is None:
                return False
            identity, user, frame = received
            frame = _SEVERAL_FRAMES if frame is None else frame
            known = self._connections.get((identity, user)) or self._admit(identity, user, frame)
            if known is None:
                continue
            connection, turn = known
            connection.heard_s, connection.gone = time.perf_counter(), False
            try:
                connection.backlog.put(connection.heard_s, frame)
            except OSError as error:
                cause = f"there is no room to queue this message ({error.strerror or error}): send it again later"
                self._refuse(connection, _about(frame, "overloaded", cause))
            self.scheduler.join(turn, first=True)
        return True

    def _admit(self, identity: bytes, user: str | None, frame: bytes) -> tuple[Connection, Turn] | None:
        limit = self._options.max_clients
        if len(self._connections) >= limit:
            for key, (other, _) in list(self._connections.items()):
                if not (other.waiting or other.unsent.count or other.has_run):
                    del self._connections[key]
        if len(self._connections) >= limit:
            self._metrics.errors["too_many_clients"] += 1
            cause = f"the service has {limit} busy clients, which is its limit (max-clients)"
            with suppress(Gone):
                self._router.send(identity, pack_error(_about(frame, "too_many_clients", cause)))
            return None
        connection = Connection(self._router, identity, user, self._options.data_dir)
        known = self._connections[identity, user] = connection, partial(self._turn, connection)
        return known

    def _turn(self, connection: Connection) -> bool:
        handler, requests = self._handler, connection.requests
        if handler is None or connection.held:
            return False
        self._stage(handler, connection)
        if not requests or requests[0].is_being_searched:
            return False
        if run := handler.take_scans(connection):
            if run.is_live and run.analysis.pending:
                self.scheduler.join(run.burst)
        elif not self._hand_to_thread(handler, connection, requests[0]):
            self._answer(handler, connection, requests.popleft())
        if not requests:
            self._searching.discard(connection)
        if self._has_live and connection.backlog.count > _LONG_QUEUE and not connection.held:
            connection.held = True
            self._loop.call_later(_REST_S, self._release, connection)
        return bool(connection.backlog.count or requests)

    def _answer(self, handler: RequestHandler, connection: Connection, request: Request) -> None:
        if request.error and None in (request.error.run, request.error.seq):
            self._refuse(connection, request.error)
        elif request.message.get("type") == "ping":
            connection.send(_PONG)
        else:
            connection.held = True
            self._tasks.add(task := self._loop.create_task(self._finish(handler, connection, request)))
            task.add_done_callback(self._tasks.discard)

    def _stage(self, handler: RequestHandler, connection: Connection) -> None:
        """Decode the next few messages, and start the costly searches among them."""
        requests, backlog = connection.requests, connection.backlog
        batch = 0 if requests else 1 if self._shared else _BATCH
        while backlog.count and len(requests) < (self._share() if connection in self._searching else batch):
            arrived_s, frame = backlog.take()
            requests.append(request := _decoded(arrived_s, frame))
            self._hand_to_thread(handler, connection, request)
            if request.scan is None or len(frame) > _LARGE_BYTES:
                break

    def _hand_to_thread(self, handler: RequestHandler, connection: Connection, request: Request) -> bool:
        search = handler.costly_search(request)
        if search:
            request.search = self._threads.submit(search)
            request.search.add_done_callback(partial(self._searched, connection))
            self._searching.add(connection)
        return search is not None

    def _searched(self, connection: Connection, _: object) -> None:
        with suppress(RuntimeError):  # the loop may have ended
            self._loop.call_soon_threadsafe(self._rejoin, connection)

    def _share(self) -> int:
        """How many of one connection's scans may be on the threads."""
        workers = self._options.workers
        if self._shared:  # one core stays free for the next scan of a live instrument
            return max(1, (workers - 1) // len(self._searching))
        return workers + (workers > 1)  # the extra one keeps a thread from idling

    def _rejoin(self, connection: Connection) -> None:
        for other, turn in self._connections.values():
            if other is connection:
                self.scheduler.join(turn, first=not connection.backlog.count)

    async def _finish(self, handler: RequestHandler, connection: Connection, request: Request) -> None:
        try:
            if not await handler.answer(connection, request):
                connection.requests.appendleft(request)
        except Exception as error:
            self._fail(connection, request, error)
        self._release(connection)

    def _release(self, connection: Connection) -> None:
        connection.held = False
        self._rejoin(connection)

    def _fail(self, connection: Connection, request: Request, error: Exception) -> None:
        if not isinstance(error, ProtocolError):
            passing = isinstance(error, StoreError | WorkerLost)  # so the client keeps its scans, and tries again
            error = ProtocolError("storage", str(error)) if passing else _internal(error)
        if request.message:
            error.run = request.message["run"]
            error.seq = request.message["seq"] if request.message["type"] == "scan" else None
        self._refuse(connection, error)

    def _refuse(self, connection: Connection, error: ProtocolError) -> None:
        connection.send(connection.session.refused(error))
        self._metrics.errors[error.code] += 1
        if error.code not in connection.codes_logged:  # once: a broken client could fill the disk with these
            connection.codes_logged.add(error.code)
            about = f" for run {error.run!r}" if error.run else ""
            log.warning("refused a message%s (%s): %s", about, error.code, ascii(error.message)[1:-1])


def _internal(error: Exception) -> ProtocolError:
    log.error("a message could not be answered", exc_info=error)
    return ProtocolError("internal", f"a fault in the service, which is in its log: {error!r}"[:300])


def _decoded(arrived_s: float, frame: bytes) -> Request:
    request = Request(arrived_s, {})
    try:
        if frame == _SEVERAL_FRAMES:
            raise ProtocolError("not_msgpack", "a message must be one frame, sent from a DEALER socket")
        request.message = decode(frame)
        if request.message["type"] == "scan":
            request.scan = scan_from(request.message)
    except ProtocolError as error:
        request.error = error
    return request


def _about(frame: bytes, code: str, cause: str) -> ProtocolError:
    """An error that names the run and the scan in `frame`, if they can be read."""
    try:
        message = decode(frame)
    except ProtocolError as error:
        return ProtocolError(code, cause, error.run, error.seq)
    kind = message["type"]
    return ProtocolError(
        code, cause, None if kind == "ping" else message["run"], message["seq"] if kind == "scan" else None
    )
