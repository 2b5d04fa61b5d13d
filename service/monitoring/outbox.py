"""Sending to one receiver from a thread of its own, so that a slow one holds up no scan and no other receiver."""

import logging
import queue
import threading
from collections.abc import Callable, Sequence

log = logging.getLogger(__name__)

MOST_WAITING = 200

Sending = Callable[[], tuple[str | None, bool]]  # gives what went wrong, and whether that may pass


class Outbox:
    """Messages go out in order. `name` stands for the receiver in the log, as its address usually holds a secret."""

    def __init__(self, name: str, pauses_s: Sequence[float]) -> None:
        """`pauses_s` come before each further try."""
        self._name, self._pauses_s = name, pauses_s
        self._waiting: queue.SimpleQueue[Sending | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="pepstream-outbox", daemon=True)
        self._thread.start()

    def put(self, sending: Sending) -> None:
        if self._waiting.qsize() >= MOST_WAITING:
            log.warning("%s is %d messages behind, and misses one", self._name, MOST_WAITING)
        else:
            self._waiting.put(sending)

    def close(self, wait_s: float = 2) -> None:
        """Give what is waiting a moment to go out."""
        self._closing.set()
        self._waiting.put(None)
        self._thread.join(wait_s)

    def _work(self) -> None:
        while (sending := self._waiting.get()) is not None:
            for pause_s in (*self._pauses_s, None):
                failure, passing = sending()
                if not passing or pause_s is None or self._closing.wait(pause_s):
                    break
            if failure:
                log.warning("%s did not take a message: %s", self._name, failure)
