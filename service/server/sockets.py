"""The two ZeroMQ ports and the gate before them. No call here ever waits."""

import asyncio
import errno
import logging
from collections.abc import Callable

import zmq
from zmq.utils import z85

from pepstream.adapters.keys import ServiceKeys
from pepstream.adapters.protocol import MAX_MESSAGE_BYTES
from pepstream.engine.errors import InputError
from pepstream.service.server.options import host_and_port, is_portless

log = logging.getLogger(__name__)

Context = zmq.Context[zmq.Socket[bytes]]

# Plain integers: an operation on pyzmq's enums costs as much as the send itself.
_NOW, _MORE, _EVENTS, _READABLE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_RCVMORE = int(zmq.RCVMORE)
_STRANGERS_LOGGED = 100
_LINGER_MS = 500  # on stopping, for the last messages to go out
EVENTS_KEPT = 10_000  # for a watcher that is behind


class Gone(Exception):
    """The client has disconnected."""


class Router:
    """The port for scans. Its descriptor only signals changes: after any use, call `receive` until it gives None."""

    def __init__(self, context: Context, address: str, keys: ServiceKeys | None) -> None:
        socket = context.socket(zmq.ROUTER)
        socket.router_mandatory = True  # or replies to a slow client would be dropped unseen
        socket.router_handover = keys is None  # with keys, a client must not take over another's identity
        socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES  # up to here a message gets its error; past it, a disconnect
        socket.rcvhwm = 64  # the backlog, which can overflow to disk, is the place to wait
        self.address = _bind(socket, "scans", address, keys)
        self.descriptor = int(socket.FD)
        self._socket, self._secured = socket, keys is not None

    def receive(self) -> tuple[bytes, str | None, bytes | None] | None:
        """The sender's identity, the name of its key, and its frame: None if the message had several."""
        socket = self._socket
        if not socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return None
        identity, user = socket.recv(_NOW), None
        if self._secured:
            part = socket.recv(_NOW, copy=False)
            frame, user = part.bytes, str(part.get("User-Id"))
        else:
            frame = socket.recv(_NOW)
        if not socket.get(_RCVMORE):
            return identity, user, frame
        while socket.get(_RCVMORE):
            socket.recv(_NOW, copy=False)
        return identity, user, None

    def send(self, identity: bytes, frame: bytes) -> bool:
        """False if the client is too far behind in reading."""
        try:
            self._socket.send(identity, _MORE)
            self._socket.send(frame, _NOW, copy=False)  # pyzmq copies small frames all the same
        except zmq.Again:
            return False
        except zmq.ZMQError as error:
            if error.errno == zmq.EHOSTUNREACH:
                raise Gone from None
            raise
        return True


class Publisher:
    """The port for events. A watcher that stops reading misses some, and holds up no one."""

    def __init__(self, context: Context, address: str, keys: ServiceKeys | None, on_stall: Callable[[], None]) -> None:
        socket = context.socket(zmq.XPUB)  # a PUB that also tells who subscribes
        socket.sndhwm, socket.maxmsgsize = EVENTS_KEPT, 4096
        socket.xpub_nodrop = True  # only so as to hear of a stalled watcher
        self.address = _bind(socket, "events", address, keys)
        self._socket, self._on_stall = socket, on_stall
        self._topics: set[bytes] = set()

    def is_watched(self) -> bool:
        """Whether events are worth packing. Call it now and then in any case, as it reads the subscriptions."""
        while self._socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            change = self._socket.recv(_NOW)
            if change.startswith(b"\x01"):
                self._topics.add(change[1:])
            elif change.startswith(b"\x00"):
                self._topics.discard(change[1:])
        return bool(self._topics)

    def publish(self, kind: str, run: str, frame: bytes) -> None:
        socket, topic = self._socket, f"{kind}/{run}".encode()
        if socket.closed:  # the store's last word can come after the ports have closed
            return
        try:
            socket.send(topic, _MORE)
            socket.send(frame, _NOW)
        except zmq.Again:
            socket.xpub_nodrop = False  # this send passes the watcher by, and so do all others until it reads again
            socket.send_multipart([topic, frame], _NOW)
            socket.xpub_nodrop = True
            self._on_stall()


class Gate:
    """Answers ZeroMQ's question, at each handshake, whether a client's key is allowed (ZAP, RFC 27)."""

    def __init__(self, context: Context, keys: ServiceKeys, on_refusal: Callable[[], None]) -> None:
        self.clients, self._on_refusal = keys.clients, on_refusal
        self._logged: set[bytes] = set()
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        asyncio.get_running_loop().add_reader(self._socket.FD, self._answer)
        self._answer()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket.FD)

    def _answer(self) -> None:
        while self._socket.poll(0):
            version, request, _, address, _, mechanism, *credentials = self._socket.recv_multipart()
            name = self.clients.get(z85.encode(credentials[0])) if mechanism == b"CURVE" else None
            status = [b"400", b"unknown key", b""] if name is None else [b"200", b"OK", name.encode()]
            self._socket.send_multipart([version, request, *status, b""])
            if name is None:
                self._on_refusal()
                if address not in self._logged and len(self._logged) < _STRANGERS_LOGGED:
                    self._logged.add(address)
                    log.warning("refused a client at %s: its key is not allowed", address.decode(errors="replace"))


def cannot_listen(flag: str, address: str, number: int | None, cause: str) -> InputError:
    if number in (errno.EADDRINUSE, zmq.EADDRINUSE):
        cause = f"the port is in use. Stop the program that has it, or choose another with --{flag}"
    return InputError(f"cannot listen on {address} (--{flag}): {cause}")


def _bind(socket: zmq.Socket[bytes], flag: str, address: str, keys: ServiceKeys | None) -> str:
    socket.linger = _LINGER_MS  # before `bind`: set later, it misses a peer that leaves with messages unread
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60  # notice a computer that was unplugged
    if keys:
        keys.protect(socket)
        socket.zap_domain = b"pepstream"
    if not is_portless(flag, address):
        host, port = host_and_port(flag, address)
        socket.ipv6 = ":" in host
        address = f"tcp://{f'[{host}]' if ':' in host else host}:{port or '*'}"
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        cause = "this computer has no such address" if error.errno == errno.ENODEV else zmq.strerror(error.errno or 0)
        raise cannot_listen(flag, address, error.errno, cause) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
