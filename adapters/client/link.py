"""The thread that carries a session's frames. All sockets and all disk writes are its alone."""

import logging
import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from pepstream.adapters.client.session import Session, State
from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import Message
from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import counted

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.05, 1.0
_OPTIONS = {
    zmq.LINGER: 0,
    # ZeroMQ would reconnect unnoticed and deliver queued scans ahead of `open`, so each connection gets a new socket.
    zmq.RECONNECT_IVL: -1,
    # The session's window bounds both queues, and so sending never waits.
    zmq.SNDHWM: 0,
    zmq.RCVHWM: 0,
    zmq.CONNECT_TIMEOUT: 3_000,
    zmq.HANDSHAKE_IVL: 5_000,
    zmq.HEARTBEAT_IVL: 2_000,
    zmq.HEARTBEAT_TIMEOUT: 10_000,
}
_NOBODY = "no service answers at {}"
_NO_HANDSHAKE = "{} hung up: is it a service's --scans address, and has the client the right key if one is needed?"
_LOST = "the connection to {} was lost"
_FAILURES: dict[int, str] = {
    zmq.EVENT_CLOSED: _NOBODY,
    zmq.EVENT_CONNECT_RETRIED: _NOBODY,
    zmq.EVENT_DISCONNECTED: _NO_HANDSHAKE,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _NO_HANDSHAKE,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _NO_HANDSHAKE,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "the service at {} does not accept this key",
}
_HANDSHAKE_S = 10.0  # a name that does not resolve gives no event at all
_READABLE, _NOW = int(zmq.POLLIN), int(zmq.DONTWAIT)  # plain integers: enum flags cost microseconds


class Link(threading.Thread):
    """Connects, and connects again, until the run is closed or `stop` is called."""

    def __init__(
        self,
        session: Session,
        address: str,
        key: ClientKey | None,
        on_message: Callable[[Message], None],
        on_change: Callable[[], None],
        on_online: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(name="pepstream-client", daemon=True)
        self.session, self.address = session, address
        self.problem: str | None = None  # why there is no connection
        self.finished = False
        self._key, self._on_message, self._on_change = key, on_message, on_change
        self._on_online = on_online
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._woken = self._stopping = False
        self._pause_s = FIRST_PAUSE_S

    def wake(self) -> None:
        """Say that there is something to do. It never waits."""
        if not self._woken:
            self._woken = True
            with suppress(OSError):
                self._wake_writer.send(b"\0")

    def stop(self) -> None:
        """Have the thread end, and leave the run open."""
        self._stopping = True
        self.wake()

    def run(self) -> None:
        session = self.session
        try:
            with zmq.Context() as context:
                while not self._stopping:
                    problem = self._converse(context)
                    if session.state is State.CLOSED or self._stopping:
                        break
                    session.disconnected()
                    if problem != self.problem and (session.opened or session.buffer.last):
                        log.warning("%s; the scans of %r are kept", problem, session.run)
                    self.problem, session.buffer.service_away = problem, True
                    self._on_change()
                    self._pause()
        finally:
            session.buffer.persist()
            session.buffer.release(delivered=session.state is State.CLOSED)
            if session.state is not State.CLOSED:
                session.disconnected()
            elif session.missing:
                log.error("run %r is closed without %s", session.run, counted(session.missing, "dropped scan"))
            self._wake_reader.close()
            self._wake_writer.close()
            self.finished = True
            self._on_change()

    def _converse(self, context: zmq.Context[zmq.Socket[bytes]]) -> str:
        """One connection from start to end. Returns why it ended."""
        with new_dealer(context, self.address, self._key) as dealer:
            events = sum(_FAILURES) | zmq.EVENT_HANDSHAKE_SUCCEEDED
            with dealer.get_monitor_socket(events, f"inproc://monitor-{time.monotonic_ns()}") as monitor:
                try:
                    dealer.connect(self.address)
                    return self._handshake(monitor) or self._exchange(dealer, monitor)
                except zmq.ZMQError as error:
                    return f"cannot talk to {self.address}: {error.strerror}"
                except (InputError, KeyError, TypeError) as error:
                    return f"{self.address} does not speak protocol 1: {error!r}"
                finally:
                    dealer.disable_monitor()

    def _handshake(self, monitor: zmq.Socket[bytes]) -> str | None:
        if not self._wait(_HANDSHAKE_S, monitor):
            return _NOBODY.format(self.address)
        failure = _FAILURES.get(parse_monitor_message(monitor.recv_multipart())["event"])
        return failure and failure.format(self.address)

    def _exchange(self, dealer: zmq.Socket[bytes], monitor: zmq.Socket[bytes]) -> str:
        session, wakeup = self.session, self._wake_reader.fileno()
        watched = [(dealer, _READABLE), (monitor, _READABLE), (wakeup, _READABLE)]
        session.connected()
        online = False
        while not self._stopping:
            session.buffer.persist()
            try:
                for frame in session.outgoing():
                    dealer.send(frame, _NOW)
            except zmq.Again:
                break
            self._on_change()
            ready = _poll(watched, -1)
            if wakeup in ready:
                self._clear_wakeup()
            if dealer in ready:
                self._read(dealer)
            elif monitor in ready:
                break
            if session.state in (State.OFFLINE, State.CLOSED):
                return session.refusal or f"the service at {self.address} cannot take scans just now"
            if not online and session.state is State.STREAMING:
                if self.problem:
                    log.info("connected to %s, which has %d scans of %r", self.address, session.stored, session.run)
                online, self.problem, session.buffer.service_away = True, None, False
                self._on_online()
        return _LOST.format(self.address)

    def _read(self, dealer: zmq.Socket[bytes]) -> None:
        session, stored = self.session, self.session.stored
        for _ in range(64):  # then it is the scans' turn again
            if message := session.receive(dealer.recv(_NOW)):
                try:
                    self._on_message(message)
                except Exception:
                    log.exception("on_message failed")
            if session.state is State.OFFLINE or not dealer.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
                break
        if session.stored > stored:
            self._pause_s = FIRST_PAUSE_S

    def _pause(self) -> None:
        self._wait(self._pause_s)
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    def _wait(self, timeout_s: float, monitor: zmq.Socket[bytes] | None = None) -> bool:
        """Spool the scans that come, until the time is up or the monitor has news."""
        wakeup, deadline = self._wake_reader.fileno(), time.monotonic() + timeout_s
        watched = [(each, _READABLE) for each in (wakeup, monitor) if each is not None]
        while not self._stopping and (left_s := deadline - time.monotonic()) > 0:
            self.session.buffer.persist()
            ready = _poll(watched, int(left_s * 1000) + 1)
            if wakeup in ready:
                self._clear_wakeup()
            if monitor in ready:
                return True
        return False

    def _clear_wakeup(self) -> None:
        self._wake_reader.recv(64)
        self._woken = False


def _poll(watched: list[Any], timeout_ms: int) -> dict[object, int]:
    return dict(zmq.zmq_poll(watched, timeout_ms))


def new_dealer(context: zmq.Context[zmq.Socket[bytes]], address: str, key: ClientKey | None) -> zmq.Socket[bytes]:
    """A socket for one connection to `address`, not yet connected."""
    dealer = context.socket(zmq.DEALER)
    for option, value in {**_OPTIONS, zmq.IPV6: "[" in address}.items():
        dealer.setsockopt(option, value)
    if key:
        key.protect(dealer)
    return dealer


def check_address(address: str) -> None:
    """Raise InputError unless a client can connect to such an address."""
    found = re.fullmatch(r"tcp://(?:\[[\da-fA-F:]+\]|[\w.-]+):(\d{1,5})|ipc://.+", address)
    if not found or not 0 < int(found[1] or 1) < 65536:
        raise InputError(f"{address!r} is not an address: write it as tcp://HOST:PORT")
