"""Asking a service whether the scans that it has stored are these."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import zmq

from pepstream.adapters import protocol
from pepstream.adapters.client.link import new_dealer
from pepstream.adapters.keys import ClientKey
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan

BATCH_SCANS = 128


def first_difference(
    address: str, key: Path | None, run: str, scans: Iterable[tuple[int, Scan]], timeout_s: float
) -> int | None:
    """The first seq under which the run has another scan. No seq may be above the run's `stored`.

    The scans are sent again: the service counts each once, and refuses one that differs. Raises InputError if it
    gives no verdict.
    """
    frames = (protocol.pack_scan(run, seq, scan) for seq, scan in scans)
    with zmq.Context() as context, new_dealer(context, address, ClientKey.load(key) if key else None) as dealer:
        dealer.sndtimeo = dealer.rcvtimeo = int(1e3 * timeout_s)
        dealer.connect(address)
        try:
            while batch := list(islice(frames, BATCH_SCANS)):
                for frame in (*batch, protocol.pack("ping")):  # only an MS2 scan is answered if all is well
                    dealer.send(frame)
                while (answer := protocol.decode_reply(dealer.recv()))["type"] != "pong":
                    if answer.get("code") == "conflict":
                        return int(answer["seq"])
                    if answer.get("code") in (*protocol.NO_ROOM, "forbidden", "internal"):
                        raise InputError(f"cannot compare with the stored scans of {run!r}: {answer['message']}")
        except zmq.Again:
            raise InputError(f"the service at {address} stopped answering") from None
    return None
