"""Stream files into a service as an instrument would: in order of retention time, and at its pace."""

import math
import pickle
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

from tqdm import tqdm

from pepstream.adapters.client import Client
from pepstream.adapters.client.api import ScansDropped
from pepstream.adapters.client.compare import first_difference
from pepstream.adapters.protocol import DEFAULT_ADDRESS, Message
from pepstream.adapters.readers import CutOff, read_scans, run_name
from pepstream.adapters.readers.mascot import warn_of_own_settings
from pepstream.adapters.samples import SampleRow, SampleSheet, is_unknown_profile, queue_metadata
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.wording import accepted_counts, counted

UNTIMED_SCAN_S = 0.05  # the pace of a file without retention times
PATIENCE_S = 300.0  # for a service that is building its index, or has gone in mid-run
_IN_MEMORY_BYTES = 64 * 2**20


@dataclass
class Replayed:
    """What became of one run."""

    run: str
    paced: bool  # otherwise a round trip is mostly the wait behind our own scans
    scans: int = 0
    identified: int = 0
    skipped: int = 0
    refused: int = 0
    decisions: int = 0
    seconds: float = 0.0  # from the first scan to the last answer
    round_trips_ms: list[float] = field(default_factory=list)
    summary: Message = field(default_factory=dict)  # the service's own, with the final counts
    faults: list[str] = field(default_factory=list)  # files that ended too soon, and scans that were dropped

    def __str__(self) -> str:
        times = sorted(self.round_trips_ms)
        counts = {"skipped": self.skipped, "refused": self.refused}
        text = f"{self.run}: {counted(self.scans, 'scan')} in {self.seconds:.1f} s, {len(times):,} answered, "
        text += f"{self.identified:,} identified live" + "".join(f", {n:,} {what}" for what, n in counts.items() if n)
        if self.decisions:
            text += f", {counted(self.decisions, 'decision')}"
        if final := accepted_counts(self.summary):
            text += f"\n  final: {', '.join(final)}"
        if verdict := self.summary.get("verdict"):
            text += "\n    ".join([f"\n  verdict: {verdict}", *self.summary.get("reasons", ())])
        if times and self.paced:
            median, slow = statistics.median(times), times[int(0.99 * len(times))]
            text += f"\n  round trip: median {median:.2f} ms, 99th percentile {slow:.2f} ms"
        elif times:
            text += f"\n  {len(times) / self.seconds:,.0f} MS2 scans a second"
        return text


def replay(
    paths: Sequence[Path],
    address: str = DEFAULT_ADDRESS,
    *,
    speed: float = 1.0,
    run: str | None = None,
    instrument: str = "replay",
    profile: str | None = None,
    sample: str | None = None,
    key: Path | None = None,
    resume: bool = False,
    wait_s: float = 5.0,
    progress: bool = False,
    sample_type: str | None = None,
    method: str | None = None,
    sheet: SampleSheet | None = None,
) -> Iterator[Replayed]:
    """Yield each run once it is closed. Each file is one, unless `run` names one for all. `speed` may be infinite.

    What is given here wins over the `sheet`, and that over the file and its name.
    """
    given = SampleRow("the flags", sample_type=sample_type, method=method)
    for name, files in _runs(paths, run).items():
        counter = _AnswerCounter(Replayed(name, paced=math.isfinite(speed)))
        with _recorded(files, counter.replayed, progress) as recording:
            metadata: Message = {"sample": sample, "file": files[0].name if len(files) == 1 else None}
            row = sheet.run_of(files[0]) if sheet else None
            metadata |= queue_metadata(recording.scan(0), given, row)
            connect = partial(
                Client,
                name,
                address,
                instrument=instrument,
                metadata={what: value for what, value in metadata.items() if value},
                key=key,
                resume=True,
                on_message=counter.count,
            )
            with _connected(connect, profile, row, wait_s) as client:
                opened = client.wait_open()
                stored = opened["stored"]
                if (stored or opened.get("closed")) and not resume:
                    advice = "give another name with --run, or go on with it with --resume"
                    raise InputError(f"the service already has a run {name!r} ({counted(stored, 'scan')}): {advice}")
                if stored and (difference := _difference(recording, stored, name, address, key)):
                    raise InputError(f"cannot resume run {name!r}: {difference}. Give the files that it began with")
                _stream(client, recording, speed, counter, progress)
                client.end("; ".join(counter.replayed.faults))
                try:
                    counter.replayed.summary = client.close(PATIENCE_S)
                except ScansDropped as error:
                    counter.replayed.summary = error.summary
                    counter.replayed.faults.append(str(error))
        yield counter.replayed


class _Recording:
    """Scans in order of time. Files need not be, so they are read through first; large ones spill to disk."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[tuple[float, int]] = []  # seconds from the start, offset in the file

    def __len__(self) -> int:
        return len(self._offsets)

    def append_file(self, scans: Iterator[Scan]) -> None:
        offsets: list[tuple[float, int]] = []
        try:
            for scan in scans:
                after_last_s = offsets[-1][0] + UNTIMED_SCAN_S if offsets else 0.0
                offsets.append((after_last_s if scan.rt_s is None else scan.rt_s, self._file.tell()))
                pickle.dump(scan, self._file, protocol=4)
        finally:
            offsets.sort()
            start_s = self._offsets[-1][0] if self._offsets else 0.0
            self._offsets += [(start_s + rt_s - offsets[0][0], offset) for rt_s, offset in offsets]

    def play(self) -> Iterator[tuple[float, Scan]]:
        for position, (due_s, _) in enumerate(self._offsets):
            yield due_s, self.scan(position)

    def scan(self, position: int) -> Scan:
        self._file.seek(self._offsets[position][1])
        scan: Scan = pickle.load(self._file)
        return scan


class _AnswerCounter:
    """Counts the answers, on the client's thread."""

    def __init__(self, replayed: Replayed) -> None:
        self.replayed = replayed
        self.began = 0.0
        self.sent_at: dict[int, float] = {}

    def count(self, message: Message) -> None:
        replayed, now = self.replayed, time.perf_counter()
        replayed.decisions += len(message.get("decisions", ()))
        replayed.refused += message["type"] == "error"
        replayed.identified += message.get("status") == "identified"
        replayed.skipped += message.get("status") == "skipped"
        if sent_at := self.sent_at.pop(message.get("seq", 0), None):
            replayed.round_trips_ms.append(1e3 * (now - sent_at))
            replayed.seconds = now - self.began


def _runs(paths: Sequence[Path], run: str | None) -> dict[str, list[Path]]:
    runs: dict[str, list[Path]] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file")
        name = run_name(path) if run is None else run
        if run is None and name in runs:
            raise InputError(f"{runs[name][0]} and {path} would both be run {name!r}: replay each with its own --run")
        runs.setdefault(name, []).append(path)
    return runs


@contextmanager
def _recorded(files: list[Path], replayed: Replayed, progress: bool) -> Iterator[_Recording]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        recording = _Recording(file)
        for path in files:
            quiet = None if progress else True  # None leaves it to whether there is a terminal
            scans = tqdm(read_scans(path), f"reading {path.name}", unit=" scans", delay=1, leave=False, disable=quiet)
            before = len(recording)
            try:
                recording.append_file(iter(scans))
            except InputError as error:
                if len(recording) == before and not isinstance(error, CutOff):
                    raise
                replayed.faults.append(str(error))
            warn_of_own_settings(path)
        if not recording:
            raise InputError(replayed.faults[0] if replayed.faults else f"{files[0]} holds no scans")
        yield recording


def _connected(connect: Callable[..., Client], profile: str | None, row: SampleRow | None, wait_s: float) -> Client:
    """A client whose run is open."""
    client = connect(profile=profile or (row and row.profile))
    try:
        _open(client, wait_s)
    except BaseException:
        client.abandon()
        if profile or not is_unknown_profile(client.refusal, row):
            raise
        return _connected(connect, None, None, wait_s)
    return client


def _open(client: Client, wait_s: float) -> Message:
    try:
        return client.wait_open(wait_s)
    except InputError as error:
        if client.reached:
            return client.wait_open(PATIENCE_S)
        advice = ": start one with `pepstream serve`, or give its address with --to"
        raise InputError(f"{error}{advice * str(error).startswith('no service')}") from None


def _difference(recording: _Recording, stored: int, run: str, address: str, key: Path | None) -> str | None:
    """What shows that the stored scans came from other files, whose scans must not be mixed with these."""
    if stored > len(recording):
        return f"it has {stored:,} scans already, and only {len(recording):,} were read"
    scans = ((seq, recording.scan(seq - 1)) for seq in range(1, stored + 1))
    if seq := first_difference(address, key, run, scans, PATIENCE_S):
        return f"its scan {seq:,} is not the one in these files"
    return None


def _stream(client: Client, recording: _Recording, speed: float, counter: _AnswerCounter, progress: bool) -> None:
    replayed, already_stored = counter.replayed, client.stored
    start = None
    with tqdm(desc=replayed.run, total=len(recording), unit=" scans", disable=None if progress else True) as bar:
        for due_s, scan in recording.play():
            seq = replayed.scans - client.dropped + 1
            if seq > already_stored:
                if start is None:
                    counter.began = time.perf_counter()
                    start = counter.began - due_s / speed
                if replayed.paced and (early_s := start + due_s / speed - time.perf_counter()) > 0:
                    time.sleep(early_s)
                if scan.level == 2:
                    counter.sent_at[seq] = time.perf_counter()
            replayed.refused += client.send(scan) is None
            replayed.scans += 1
            if not client.wait_for_room(PATIENCE_S):
                raise InputError(f"the service stopped answering at scan {client.stored:,}: go on later with --resume")
            if bar.update():
                bar.set_postfix(identified=replayed.identified, refresh=False)
