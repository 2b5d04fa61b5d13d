"""Asking a service whether a scan that it has stored is this one."""

from pathlib import Path

import zmq

from pepstream.adapters import protocol
from pepstream.adapters.keys import ClientKey
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan


def has_another(address: str, key: Path | None, run: str, seq: int, scan: Scan, timeout_s: float) -> bool:
    """A scan sent again is counted once, and refused if it differs. `seq` must not be above the run's `stored`."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.ipv6 = 0, "[" in address
        if key:
            ClientKey.load(key).protect(dealer)
        dealer.connect(address)
        dealer.send(protocol.pack_scan(run, seq, scan))
        dealer.send(protocol.pack("ping"))  # only an MS2 scan is answered if all is well
        while dealer.poll(int(1e3 * timeout_s)):
            answer = protocol.decode_reply(dealer.recv())
            if answer["type"] in ("error", "pong"):
                return answer.get("code") == "conflict"
    raise InputError(f"the service at {address} stopped answering")
