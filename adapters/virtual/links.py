"""The instrument on the wire: in real time through the client, or in step with a service on a simulated clock."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

import zmq

from pepstream.adapters.client.api import Client
from pepstream.adapters.protocol import Message, decision_from, decode_reply, pack, pack_scan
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


async def acquire_in_step(
    instrument: Instrument,
    socket: zmq.Socket[bytes],
    run: str,
    metadata: Message,
    settled: Callable[[], Awaitable[None]],
) -> None:
    """Stop the clock after each scan until the service has `settled`, and return once the run is closed.

    Decisions then take `Method.delay_s` on the simulated clock, however busy the machine is. `socket` is a DEALER on
    an inproc:// address, where a message has arrived by the time it is sent.
    """

    async def tell(frame: bytes, answer: str | None) -> None:
        socket.send(frame)
        while True:
            await settled()
            while socket.poll(0):
                message = decode_reply(socket.recv())
                if message["type"] == "error":
                    raise RuntimeError(f"the service refused the virtual instrument: {message['message']}")
                _obey(instrument, message)
                answer = None if message["type"] == answer else answer
            if answer is None:
                return
            await asyncio.sleep(0.001)

    await tell(pack("open", run=run, instrument="virtual", metadata=metadata, push=True), "opened")
    for seq, scan in enumerate(instrument.scans(), 1):
        await tell(pack_scan(run, seq, scan), "result" if scan.level == 2 else None)
    await tell(pack("close", run=run), "closed")


def _obey(instrument: Instrument, message: Message) -> None:
    if message["type"] in ("result", "decisions") and message["decisions"]:
        instrument.receive(map(decision_from, message["decisions"]))
