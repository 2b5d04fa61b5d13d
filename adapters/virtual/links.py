"""The instrument on the wire, in real time through the client."""

import math
import time
from typing import Any

from pepstream.adapters.client.api import Client
from pepstream.adapters.protocol import Message, decision_from
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.engine.scan import Scan


def metadata_of(instrument: Instrument, sample: str) -> dict[str, Any]:
    """For `open`. Alerts keep quiet outside the gradient."""
    duration_s = instrument.sample.duration_s
    return {"sample": sample, "synthetic": True, "gradient": [0.12 * duration_s, 0.92 * duration_s]}


def acquire(instrument: Instrument, client: Client, speed: float = 1.0) -> None:
    """Send each scan when it is due, and obey what has come back by then. Only at infinite speed does it wait."""
    began = time.monotonic() - instrument.now_s / speed
    held: list[Scan] = []

    def listen(until_s: float) -> None:
        while (left_s := began + until_s / speed - time.monotonic()) > 0:
            if message := client.receive(min(left_s, 0.2)):
                _obey(instrument, message)
        while message := client.receive(0):
            _obey(instrument, message)

    for scan in instrument.scans():
        listen(scan.rt_s or 0.0)
        held.append(scan)
        if not instrument.source.staged("flood", instrument.now_s):
            for each in held:
                client.send(each)
            held.clear()
        if speed == math.inf:
            client.wait_for_room()
        listen(instrument.now_s)
    for each in held:
        client.send(each)
    listen(instrument.sample.duration_s)  # after a stop that lasts to the end


def _obey(instrument: Instrument, message: Message) -> None:
    if message["type"] in ("result", "decisions") and message["decisions"]:
        instrument.receive(map(decision_from, message["decisions"]))
