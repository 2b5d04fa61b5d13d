"""Delivering the runs that clients have left in a spool: on request, or in the background of a later run."""

import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from pepstream.adapters.client.link import Link, check_address
from pepstream.adapters.client.session import RunRecord, Session, State
from pepstream.adapters.client.spool import Spool, folder_prefix, segment_bytes
from pepstream.adapters.client.tables import Tables
from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import Message
from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

_CONNECT_S = 5.0
_POLL_S = 0.02


def deliver_spools(root: Path, address: str, key: Path | None, timeout_s: float) -> Iterator[tuple[str, Message]]:
    """Send and close all runs that are left in a spool. Yields each one's name and summary."""
    check_address(address)
    client_key = ClientKey.load(key) if key else None
    refusals = []
    for spool in Spool.left_in(root):
        spool.record.ended = True
        session = Session(spool, Tables(0))
        problem = _deliver(session, address, client_key, timeout_s, threading.Event())
        if session.summary is not None:
            yield session.run, session.summary
        elif session.refusal:
            refusals.append(f"{session.run!r} stays in the spool: {session.refusal}")
        else:
            raise InputError(f"{problem}: {root} keeps its runs")
    if refusals:
        raise InputError("; ".join(refusals))


class Recovery:
    """Delivers, on a thread of its own, the runs that were left for the same address.

    A run that had not ended is stored but not closed, so that its client may still come back and carry on.
    """

    def __init__(self, root: Path, address: str, key: ClientKey | None) -> None:
        self._root, self._address, self._key = root, address, key
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Go through the spool once, unless that is under way."""
        if not (self._thread and self._thread.is_alive()):
            thread = threading.Thread(target=self._work, name="pepstream-recovery", daemon=True)
            thread.start()
            self._thread = thread

    def finish(self, timeout_s: float | None) -> None:
        """Give it so long, then stop it. What is not delivered stays in the spool."""
        if thread := self._thread:
            thread.join(timeout_s)
        self._stop.set()
        if thread:
            thread.join()

    def _work(self) -> None:
        for spool in Spool.left_in(self._root, wanted=self._is_due):
            session = Session(spool, Tables(0), borrowed=True)
            if problem := _deliver(session, self._address, self._key, _CONNECT_S, self._stop):
                log.warning("the earlier run %r stays in the spool: %s", session.run, problem)
            else:
                log.info("the earlier run %r is delivered from the spool", session.run)
            if self._stop.is_set():
                return

    def _is_due(self, folder: Path, record: RunRecord) -> bool:
        is_for_this_service = folder.name.startswith(folder_prefix(self._address, record.name))
        return is_for_this_service and (record.ended or segment_bytes(folder) > 0)


def _deliver(
    session: Session, address: str, key: ClientKey | None, timeout_s: float, stop: threading.Event
) -> str | None:
    """Returns what stood in the way, if anything did. It gives up after `timeout_s` without a scan being stored."""

    def is_done() -> bool:
        if session.record.ended:
            return session.summary is not None
        return session.opened is not None and session.buffer.discarded >= session.buffer.last

    link = Link(session, address, key, lambda message: None, lambda: None)
    link.start()
    stored, deadline_s = 0, time.monotonic() + timeout_s
    while link.is_alive() and not is_done() and not stop.wait(_POLL_S):
        if session.stored > stored:
            stored, deadline_s = session.stored, time.monotonic() + timeout_s
        elif session.state is State.OFFLINE and time.monotonic() > deadline_s:
            break
    link.stop()
    link.join()
    if is_done():
        return None
    return "there was no time" if stop.is_set() else link.problem or f"no service answers at {address}"
