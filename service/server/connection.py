"""One client's connection: its messages that wait, and its replies that wait."""

import logging
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

from pepstream.adapters.protocol import Message, ProtocolError
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.service.server.backlog import Backlog
from pepstream.service.server.session import Session
from pepstream.service.server.sockets import Gone, Router

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Request:
    """A decoded message. If it is a scan, a thread may be searching it already."""

    arrived_s: float
    message: Message
    scan: Scan | None = None
    error: ProtocolError | None = None
    is_cheap: bool = False  # known to be
    search: Future[Result] | None = None
    searcher: object = None  # that these two are about

    @property
    def is_being_searched(self) -> bool:
        return self.search is not None and not self.search.done()


class Connection:
    """Its messages are answered in the order sent: first `requests`, then `backlog`."""

    def __init__(self, router: Router, identity: bytes, user: str | None, folder: Path) -> None:
        self.user, self.session = user, Session(user)
        self.requests: deque[Request] = deque()
        self.backlog = Backlog(folder)
        self.unsent = Backlog(folder)
        self.held = False  # it rests, or an answer waits for the disk or a thread, and the next must wait too
        self.gone = False
        self.runs: set[str] = set()  # the open ones that it sends scans to
        self.codes_logged: set[str] = set()
        self.heard_s = time.perf_counter()
        self._router, self._identity = router, identity

    @property
    def waiting(self) -> int:
        return self.backlog.count + len(self.requests) + self.held

    @property
    def has_run(self) -> bool:
        return bool(self.runs) and not self.gone

    def send(self, frame: bytes) -> None:
        if not self.gone and (self.unsent.count or not self._sent(frame)):
            try:
                self.unsent.put(0, frame)
            except OSError as error:
                if "unread" not in self.codes_logged:
                    self.codes_logged.add("unread")
                    log.warning("a client does not read its replies, and some are dropped: %s", error)

    def send_unsent(self) -> None:
        for _ in range(min(self.unsent.count, 1000)):
            if not self._sent(self.unsent.first()[1]) or not self.unsent.count:
                return
            self.unsent.take()

    def _sent(self, frame: bytes) -> bool:
        try:
            return self._router.send(self._identity, frame)
        except Gone:  # what it sent before it left is still searched and stored
            self.gone = True
            self.unsent.clear()
            return True
