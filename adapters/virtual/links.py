"""The instrument on the wire: in real time through the client, or in step with a service on a simulated clock."""

import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

import zmq
import zmq.asyncio

from pepstream.adapters.client.fronts import Client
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
    instrument: Instrument, address: str, run: str, metadata: Message, settled: Callable[[], Awaitable[None]]
) -> Message:
    """Stop the clock after each scan until the service has `settled`. Returns the run's summary.

    Decisions then take `Method.delay_s` on the simulated clock, however busy the machine is. A burst
    is read with the answer to the next scan.
    """
    with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(address)

        async def ask(frame: bytes, answer: str) -> Message:
            await socket.send(frame)
            while True:
                message = decode_reply(await socket.recv())
                if message["type"] == "error":
                    raise RuntimeError(f"the service refused the virtual instrument: {message['message']}")
                _obey(instrument, message)
                if message["type"] == answer:
                    return message

        await ask(pack("open", run=run, instrument="virtual", metadata=metadata, push=True), "opened")
        for seq, scan in enumerate(instrument.scans(), 1):
            if scan.level == 2:
                await ask(pack_scan(run, seq, scan), "result")
            else:
                await socket.send(pack_scan(run, seq, scan))
                await ask(pack("ping"), "pong")
            await settled()
        summary: Message = (await ask(pack("close", run=run), "closed"))["summary"]
        return summary


def _obey(instrument: Instrument, message: Message) -> None:
    if message["type"] in ("result", "decisions") and message["decisions"]:
        instrument.receive(map(decision_from, message["decisions"]))
