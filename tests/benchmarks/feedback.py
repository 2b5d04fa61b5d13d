"""What feedback gains on the virtual instrument, and what earlier-runs would have freed in two real runs.

    python -m tests.benchmarks.feedback [PART...] [--seeds N] [--results FOLDER]

No figure depends on the machine's speed. A run at human scale takes about a minute. With `--results`, each trial is
kept in that folder and not run again. The baseline is tuned in `topn.py`, and `scheduling.py` has the real MS1 scans.
"""

import argparse
import hashlib
import json
import logging
import os
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import mean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.readers import read_scans
from pepstream.engine import Proteome, Searcher, Settings
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.simulation.comparison import spread
from pepstream.service.simulation.experiment import (
    SCALES,
    TUNED,
    Experiment,
    lab_library,
    policy_table,
    simulate,
    with_schedule,
    with_tuned_method,
)
from tests.support import DATA_SETS, fasta, spectra

HUMAN, SMALL = SCALES["human"], SCALES["small"]
TOPN = policy_table("topn")
COUNTS = ("proteins", "proteins_with_two_peptides", "peptides")

options = argparse.Namespace(seeds=5, results=None)


@cache
def searcher(minutes, proteins, tmt):
    proteome = Experiment(minutes, proteins=proteins).proteome()
    return Searcher(proteome, Settings.parse({"preset": "tmt" if tmt else "tryptic"}))


@cache
def trial(experiment, table_json, aim, has_library):
    key = hashlib.sha256(repr((experiment, table_json, aim, has_library)).encode()).hexdigest()[:16]
    if (path := options.results and options.results / f"{key}.json") and path.exists():
        return json.loads(path.read_text())
    own = searcher(experiment.minutes, experiment.proteins, experiment.tmt)
    library = partial(lab_library, own, experiment) if has_library else None
    figures = simulate(own, experiment, with_schedule(json.loads(table_json), experiment, aim, library)).figures()
    if path:
        path.write_text(json.dumps(figures | {"seed": experiment.seed, "table": table_json}))
    return figures


def arm(policy, experiment=HUMAN, aim="proteins", **method):
    """As `simulate` runs a policy's name or table, for each seed."""
    table = policy_table(policy) if isinstance(policy, str) else policy
    experiment = with_tuned_method(replace(experiment, method=replace(TUNED, **method)), table)
    seeds = range(1, options.seeds + 1)
    return [trial(replace(experiment, seed=seed), json.dumps(table), aim, policy == "feedback") for seed in seeds]


def column(figures, key):
    return [each.get(key, 0) for each in figures]


def show(what, figure, target=""):
    print(f"{what:<50}{figure:>44}   {target}", flush=True)


def show_gain(what, new, old, target=""):
    gains = [a / max(b, 1) - 1 for a, b in zip(new, old, strict=True)]
    show(what, f"{mean(old):,.0f} -> {mean(new):,.0f}: {spread(gains, '+.1%')}", target)


def show_share(what, figures, part, whole, target=""):
    shares = [each[part] / each[whole] for each in figures]
    show(what, f"{sum(column(figures, part)):,} of {sum(column(figures, whole)):,}: {spread(shares, '.1%')}", target)


def compare(name, new, old=None, targets=("", "", "")):
    for key, target in zip(COUNTS, targets, strict=True):
        show_gain(f"{name}: {key.replace('_', ' ')}", column(new, key), column(old or arm("topn"), key), target)


def show_errors(figures):
    show_share("  false among the peptides that drove a decision", figures, "false_drivers", "drivers", "at most 1.5%")
    for key in ("psm_fdp", "peptide_fdp", "protein_fdp", "peptide_entrapment", "protein_entrapment"):
        show(f"  {key.replace('_', ' ')}", spread(column(figures, key), ".2%"), "about 1%")


def gain():
    compare("custom scans", new := arm("feedback"), targets=("+20%", "more", "at least -10%"))
    show_errors(new)


def no_library():
    compare("no library", new := arm("schedule"), targets=("no loss", "", ""))
    show_errors(new)


def tables():
    compare("tables", arm("feedback", route="tables"))


def peptides():
    compare("aim peptides", arm("feedback", aim="peptides"))


def late():
    compare("10 s late", arm("feedback", delay_s=10), targets=("at least -2%", "", "at least -2%"))


def batch(policy="feedback"):
    """The first run is the instrument's own, and is the library of the three others."""
    runs = arm(policy, replace(HUMAN, runs=4, batch=True))
    for run, shares in enumerate(zip(*column(runs, "repeated_by_run"), strict=True), 2):
        show(f"{policy}: first run's peptides found in run {run}", spread(shares, ".1%"), "90%" * (policy != "topn"))


def batch_topn():
    batch("topn")


def triage():
    compare("triage", arm("exclude+triage"))


def close_out():
    compare("close-out", arm("exclude+close-out"))


def series():
    """Three injections of a small sample: earlier-runs against iterative exclusion."""
    compare("three runs", arm("feedback", three := replace(SMALL, runs=3)), arm("topn", three))


def sparse():
    """Top-N gets the longer injection time that suits such a sample."""
    for name, sample in {"a tenth of the proteins": {"complexity": 0.1}, "a tenth of the load": {"load": 0.1}}.items():
        experiment = replace(SMALL, minutes=3, **sample)
        compare(name, arm("schedule", experiment), arm("topn", experiment, max_injection_ms=120))


def ms3():
    old, new = (arm(name, replace(SMALL, minutes=3, tmt=True)) for name in ("topn", "exclude+ms3"))
    show_gain("MS3 time (s)", column(new, "ms3_s"), column(old, "ms3_s"), "-50%")
    show_gain("proteins quantified", column(new, "quantified"), column(old, "quantified"), "at least -2%")


def targets():
    choices = {
        "top-N": TOPN,
        "the list's own times": {"include": {"largest-drift-seconds": 0}},
        "times corrected for drift": {"include": True},
    }
    for name, table in choices.items():
        figures = arm(table, replace(SMALL, minutes=3, targets=200, drift=0.15))
        target = "95%" * (name == "times corrected for drift")
        show_share(f"targets sampled, {name}", figures, "targets_sampled", "targets_detectable", target)
        show_share("  and identified", figures, "targets_identified", "targets_detectable")


class Recording:
    """A real run that leaves out the MS2 scans that its exclusion table covers. It cannot take others instead."""

    def __init__(self, path, obeys):
        self.all = sorted(read_scans(path), key=lambda scan: scan.rt_s)
        self.freed, self._tables, self._obeys = [], Tables(), obeys

    def receive(self, decisions):
        if self._obeys:
            self._tables.apply(decisions)

    def scans(self):
        for scan in self.all:
            if scan.level == 2 and self._tables.is_excluded(scan.precursor.mz, scan.precursor.charge, scan.rt_s):
                self.freed.append(scan.number)
            else:
                yield scan


def bsa():
    databases, settings = DATA_SETS["bsa"]
    real = Searcher(Proteome.read(map(fasta, databases)), Settings.parse(settings))
    first, second = spectra("bsa")

    def accepted(table, recordings):
        for run in map(Injections(real, table).acquire, recordings):
            yield {each.scan.number: each.match.peptide for each in run.final if each.identified}

    (plain,) = accepted(TOPN, [Recording(second, False)])
    show("BSA2 as recorded", f"{len(plain)} PSMs, {len(set(plain.values()))} peptides")
    for name in ("earlier-runs", "exclude+close-out+earlier-runs"):
        obeying = Recording(second, True)
        before, after = accepted(policy_table(name), [Recording(first, False), obeying])
        ms2 = Counter(scan.level for scan in obeying.all)[2]
        given_up = [plain[number] for number in obeying.freed if number in plain]
        lost = set(plain.values()) - {*before.values(), *after.values()}
        show(f"BSA2 after BSA1, {name}: scans freed", f"{len(obeying.freed)} of {ms2:,}")
        show("  PSMs among them", f"{len(given_up)}")
        show("  peptides lost to both runs", f"{len(lost)}, {len(lost & set(given_up))} of them in a freed scan")


AT_HUMAN_SCALE = (gain, no_library, tables, peptides, late, batch, batch_topn, triage, close_out)
PARTS = {part.__name__: part for part in (*AT_HUMAN_SCALE, series, sparse, ms3, targets, bsa)}

if __name__ == "__main__":
    logging.getLogger("pepstream").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--results", type=Path)
    parser.parse_args(namespace=options)
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()}: choose from {', '.join(PARTS)}")
    if options.results:
        options.results.mkdir(parents=True, exist_ok=True)
    show("", "top-N -> feedback, mean +/- SD over seeds", "target")
    for name in options.parts or PARTS:
        PARTS[name]()
