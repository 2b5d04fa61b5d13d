"""Timing a running service from a client's side."""

import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from pepstream.adapters.client import Client
from pepstream.adapters.protocol import Message
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan

_PAUSE_S = 0.002  # an instrument leaves the machine idle between scans, and caches go cold
_PATIENCE_S = 300


@dataclass(frozen=True)
class Latency:
    """Medians and 99th percentiles."""

    search_ms: tuple[float, float]
    round_trip_ms: tuple[float, float]


def latency(address: str, scans: Iterable[Scan], most_s: float) -> Latency:
    """Send MS2 scans one at a time, each after the answer to the last."""
    search_ms: list[float] = []
    round_trip_ms: list[float] = []
    answered, deadline = threading.Semaphore(0), time.monotonic() + most_s

    def note(message: Message) -> None:
        if message["type"] == "result" and message["status"] != "skipped":
            round_trip_ms.append(1e3 * (time.perf_counter() - sent))
            search_ms.append(message["search_ms"])
        _count(message, answered)

    with Client("latency", address, spool=False, on_message=note) as client:
        client.wait_open(_PATIENCE_S)
        for scan in scans:
            sent = time.perf_counter()
            client.send(scan)
            if not answered.acquire(timeout=_PATIENCE_S) or time.monotonic() > deadline:
                break
            time.sleep(_PAUSE_S)
    if not search_ms:
        raise InputError("none of the scans can be searched with these settings")
    return Latency(_percentiles(search_ms), _percentiles(round_trip_ms))


def scans_per_second(address: str, scans: Sequence[Scan], duration_s: float) -> float:
    """Send the scans over and over as fast as they are taken. The clock stops when all are answered and on disk."""
    answered = threading.Semaphore(0)
    with Client("flood", address, spool=False, on_message=lambda m: _count(m, answered)) as client:
        client.wait_open(_PATIENCE_S)
        began, sent = time.perf_counter(), 0
        for scan in cycle(scans):
            client.wait_for_room()
            sent = client.send(scan) or sent
            if time.perf_counter() - began > duration_s:
                break
        for _ in range(sent):
            answered.acquire(timeout=_PATIENCE_S)
        while client.stored < sent and client.online:
            time.sleep(0.001)
        return sent / (time.perf_counter() - began)


def _count(message: Message, answered: threading.Semaphore) -> None:
    if message["type"] != "decisions":
        answered.release()


def _percentiles(values: list[float]) -> tuple[float, float]:
    median, high = np.percentile(values, [50, 99])
    return float(median), float(high)
