"""Tuning the virtual instrument's own method, and the figures that it then gives at human scale.

    python -m tests.benchmarks.topn [tune] [iterative] [figures]

No figure depends on the machine's speed. Tuning uses other seeds than the figures do, and short runs: a fifth of the
proteins in a fifth of the time, against the whole database, so that as many ions compete for each second.
"""

import json
import logging
import math
import os
import sys
import time
from dataclasses import replace
from functools import cache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pepstream.engine import Searcher, Settings
from pepstream.service.simulation.comparison import spread
from pepstream.service.simulation.experiment import SCALES, TUNED, policy_table, simulate, with_tuned_method

HUMAN = SCALES["human"]
SHORT = replace(HUMAN, minutes=HUMAN.minutes / 5, complexity=1 / 5)
SEEDS, TUNING_SEED = range(1, 6), 101
TOPN = policy_table("topn")

START = {"cycle_s": 1.5, "exclusion_s": 20, "apex_growth": 1.3, "max_injection_ms": 32, "precursor_ions": math.inf}
CHOICES = [
    [
        {"max_injection_ms": longest_ms, "precursor_ions": ions}
        for longest_ms, ions in ((32, math.inf), (50, 15_000), (80, 15_000), (80, 40_000))
    ],
    [{"apex_growth": factor} for factor in (None, 1.0, 1.1, 1.3)],
    [{"exclusion_s": seconds} for seconds in (10, 20, 40)],
    [{"cycle_s": seconds} for seconds in (1.0, 1.5, 2.5)],
    [{"least_intensity": intensity} for intensity in (0.0, 2e5)],
]


@cache
def searcher():
    return Searcher(HUMAN.proteome(), Settings())


@cache
def trial(experiment):
    return simulate(searcher(), with_tuned_method(experiment, TOPN), TOPN).figures()


def best_of(experiment, changes):
    """The method with the most true proteins."""
    proteins = {}
    for change in changes:
        method = replace(experiment.method, **change)
        found = trial(replace(experiment, method=method, seed=TUNING_SEED))
        proteins[method] = found["proteins"]
        print(change, {key: found[key] for key in ("proteins", "proteins_with_two_peptides", "peptides", "ms2")})
    return max(proteins, key=proteins.get)


def tune():
    """One setting after another."""
    method = replace(TUNED, **START)
    for changes in CHOICES:
        method = best_of(replace(SHORT, method=method), changes)
    print(method)


def iterative():
    """Two injections."""
    print(best_of(replace(SHORT, runs=2), [{"iterative_s": seconds} for seconds in (0, 15, 30)]))


def figures():
    trials = []
    for seed in SEEDS:
        started_s = time.process_time()
        trials.append(trial(replace(HUMAN, seed=seed)))
        print(f"seed {seed}, {time.process_time() - started_s:.0f} s of processor time:", json.dumps(trials[-1]))
    for key in ("proteins", "proteins_with_two_peptides", "peptides", "psms", "ms2"):
        print(f"{key:<30}{spread([each[key] for each in trials]):>20}")
    for key in ("psm_fdp", "peptide_fdp", "protein_fdp", "peptide_entrapment", "protein_entrapment"):
        print(f"{key:<30}{spread([each[key] for each in trials], '.2%'):>20}")


PARTS = {part.__name__: part for part in (tune, iterative, figures)}

if __name__ == "__main__":
    logging.getLogger("pepstream").setLevel(logging.ERROR)
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"unknown part {unknown.pop()}: choose from {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
