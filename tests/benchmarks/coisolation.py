"""What searching the whole isolation window gains, whether its error rate is honest, and what it costs the replies.

Each part compares the default, `--chimeric auto`, with `--chimeric off`. All search human Swiss-Prot.
"""

import argparse
import itertools
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

from pepstream.adapters.protocol import pack_scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.benchmarks.entrapment import false_percent
from tests.benchmarks.instruments import RATE_HZ, verdict
from tests.engine.coisolation.real import Accepted, accepted, scans_of
from tests.engine.confidence.real import entrapment_hits, proteome_of, with_entrapment
from tests.serving import Wire, as_process
from tests.support import fasta, shared, spectra

SETS = {
    "human-hcd": lambda: spectra("human-hcd"),
    "K13": lambda: [shared("data/small/K13_02ng_1min.mzML.gz")],
    "timstof-hela": lambda: [shared("data/timstof-hela/example_dda.d")],
}
AUTO, OFF = (Settings.parse({"chimeric": value}) for value in ("auto", "off"))
LEVELS = [each.name for each in fields(Accepted)]
INSTRUMENTS = 4


def print_row(name, cells):
    print(f"{name:26}", *(f"{cell:>22}" for cell in cells), flush=True)


def print_gains(options):
    searcher = Searcher(proteome_of("human-hcd"), AUTO)
    print_row("accepted at 1%, off > auto", [level.replace("_", " ") for level in LEVELS])
    for name in options.set or SETS:
        off, auto = (vars(accepted(SETS[name](), searcher, settings)) for settings in (OFF, AUTO))
        counts = [(len(off[level]), len(auto[level])) for level in LEVELS]
        print_row(name, [f"{old} > {new} ({new / old - 1:+.1%})" if old else new for old, new in counts])
    print("target: at least 50% more peptides on human-hcd, and no set loses any\n")


def print_entrapment(options):
    proteome, counts = proteome_of("human-hcd"), defaultdict(lambda: np.zeros(2, int))
    for seed in range(options.shuffles):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache_dir:
            searcher = Searcher(with_entrapment(proteome, seed), AUTO, Path(cache_dir))
            for name in options.set or SETS:
                for level, found in vars(accepted(SETS[name](), searcher, AUTO)).items():
                    counts[name, level] += entrapment_hits(found), len(found)
    print_row(f"false, over {options.shuffles} shuffles", [level.replace("_", " ") for level in LEVELS])
    for name in options.set or SETS:
        pairs = [counts[name, level] for level in LEVELS]
        print_row(name, [f"{false_percent(*pair):.2f}% ({pair[0]} of {pair[1]})" for pair in pairs])
    print("target: at most 1.5% on human-hcd\n")


def acquire(address, name, seconds, each_second=lambda: None):
    """The round trips of the replies, and the waits for the further matches, in ms and in the order sent.

    Each instrument sends one of human-hcd's runs over and over, MS1 scans included, and never waits for an answer.
    """
    runs, count = [scans_of(path) for path in spectra("human-hcd")], RATE_HZ * seconds
    phases = np.random.default_rng(0).random(INSTRUMENTS)
    plan = sorted(((seq + phase) / RATE_HZ, i, seq) for i, phase in enumerate(phases) for seq in range(1, count + 1))
    sent_s, waits_ms = {}, {"result": {}, "coisolated": {}}
    with ExitStack() as stack:
        wires, poller = [stack.enter_context(Wire(address, f"{name} {i}")) for i in range(INSTRUMENTS)], zmq.Poller()
        for wire in wires:
            wire.ask("open", instrument=wire.run, push=True, coisolated=True)
            poller.register(wire.socket, zmq.POLLIN)

        def listen(timeout_ms):
            for socket, _ in poller.poll(timeout_ms):
                message = msgpack.unpackb(socket.recv())
                assert message["type"] != "error", message
                if message["type"] in waits_ms:
                    key = message["run"], message["seq"]
                    waits_ms[message["type"]][key] = 1e3 * (time.perf_counter() - sent_s[key])

        began_s = time.perf_counter()
        for place, (due_s, i, seq) in enumerate(plan):
            scan = replace(runs[i][(seq - 1) % len(runs[i])], rt_s=due_s, number=seq, parent=None)
            frame = pack_scan(wires[i].run, seq, scan)
            while (wait_s := began_s + due_s - time.perf_counter()) > 0:
                listen(1 + int(1e3 * wait_s))
            if scan.level == 2:
                sent_s[wires[i].run, seq] = time.perf_counter()
            wires[i].socket.send(frame)
            listen(0)
            if place % (RATE_HZ * INSTRUMENTS) == 0:
                each_second()
        while len(waits_ms["result"]) < len(sent_s):
            listen(1000)
        for wire in wires:
            wire.send("close")
            while wire.receive()["type"] != "closed":
                pass
    return [np.array([waits[key] for key in sent_s if key in waits]) for waits in waits_ms.values()]


def serving(stack, chimeric):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    return stack.enter_context(as_process(folder, "--fasta", fasta("human"), "--chimeric", chimeric))


def print_replies(options):
    trips_ms, further_ms = defaultdict(list), []
    with ExitStack() as stack:
        services = {chimeric: serving(stack, chimeric) for chimeric in ("off", "auto")}
        for turn, (chimeric, service) in itertools.product(range(options.turns), services.items()):
            replies, further = acquire(service.scans, f"turn {turn}", options.seconds)
            trips_ms[chimeric] += list(replies)
            further_ms += [further] * (chimeric == "auto")
    print_row(f"{INSTRUMENTS} x {RATE_HZ} scans a second", ["median (ms)", "99th percentile (ms)"])
    rows = {f"reply, {chimeric}": np.percentile(each, [50, 99]) for chimeric, each in trips_ms.items()}
    rows["further matches"] = np.percentile(np.concatenate(further_ms), [50, 99])
    for name, row in rows.items():
        print_row(name, [f"{value:.2f}" for value in row])
    rises = rows["reply, auto"] / rows["reply, off"] - 1
    print_row("rise of the reply", [f"{rise:+.0%}, {verdict(rise <= 0.25)}" for rise in rises])
    first, *_, last = map(np.median, np.array_split(further_ms[-1], 4))
    print(f"further matches, median of a run's first and last quarter: {first:.1f} and {last:.1f} ms")
    print(f"targets: a rise of at most 25%; no growing queue, {verdict(last < first + 1e3 / RATE_HZ)}\n")


def print_memory(options):
    with ExitStack() as stack:
        service, sizes_mb = serving(stack, "auto"), []
        memory = psutil.Process(service.process.pid).memory_info
        acquire(service.scans, "long", 10 * options.seconds, lambda: sizes_mb.append(memory().rss / 1e6))
    short, long = sizes_mb[options.seconds], sizes_mb[-1]
    print(f"the service's memory after {options.seconds} s and ten times as long: {short:.0f} and {long:.0f} MB")


PARTS = {"gains": print_gains, "entrapment": print_entrapment, "replies": print_replies, "memory": print_memory}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="may repeat; by default all")
    parser.add_argument("--set", action="append", choices=SETS, help="may repeat; by default all")
    parser.add_argument("--shuffles", type=int, default=16)
    parser.add_argument("--seconds", type=int, default=10, help="of one run through the service")
    parser.add_argument("--turns", type=int, default=2, help="how often the two services take turns")
    options = parser.parse_args()
    for part in options.part or PARTS:
        PARTS[part](options)


if __name__ == "__main__":
    main()
