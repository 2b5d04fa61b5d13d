"""What feedback gains on the virtual instrument, and what carry-over would have freed in two real runs.

    python -m tests.benchmarks.feedback [PART...]

No figure depends on the machine's speed. The baseline is tuned in `topn.py`.
"""

import json
import logging
import sys
from collections import Counter
from dataclasses import replace
from functools import cache
from statistics import mean

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.readers import read_scans
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.engine import Proteome, Searcher, Settings
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.simulation.comparison import spread
from pepstream.service.simulation.experiment import TUNED, Experiment, policy_table, simulate, with_tuned_method
from tests.support import DATA_SETS, fasta, spectra

SEEDS = range(1, 6)
TOPN = policy_table("topn")


@cache
def searcher(minutes, tmt):
    return Searcher(make_proteome(minutes), Settings.parse({"preset": "tmt" if tmt else "tryptic"}))


@cache
def trial(experiment, table_json, database_minutes):
    return simulate(searcher(database_minutes, experiment.tmt), experiment, json.loads(table_json)).figures()


def arm(table, method=TUNED, seeds=SEEDS, database_minutes=None, **experiment):
    """With what `simulate` changes in the method for these policies."""
    trials = [with_tuned_method(Experiment(seed=seed, method=method, **experiment), table) for seed in seeds]
    return [trial(each, json.dumps(table), database_minutes or each.minutes) for each in trials]


def steered(name="feedback", delay_s=TUNED.delay_s, **experiment):
    return arm(policy_table(name), replace(TUNED, delay_s=delay_s), **experiment)


def topn_series():
    """Three runs, with iterative exclusion."""
    return arm(TOPN, runs=3)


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


def proteins_after(runs, figures):
    return [each["proteins_by_run"][runs - 1] for each in figures]


def gain():
    old, new = topn_series(), steered(runs=3)
    show_gain("true proteins, one run", proteins_after(1, new), proteins_after(1, old), "+15%")
    show_gain("true proteins, three runs with carry-over", proteins_after(3, new), proteins_after(3, old), "+25%")
    for key in ("proteins_with_two_peptides", "peptides"):
        show_gain(f"{key.replace('_', ' ')}, three runs", column(new, key), column(old, key))
    show(
        "false proteins, three runs", " -> ".join(spread(column(each, "false_proteins"), ".1f") for each in (old, new))
    )
    show_share("false among the peptides that drove a decision", new, "false_drivers", "drivers", "at most 1.5%")


def delay():
    old = proteins_after(1, topn_series())
    for delay_s in (1, 10):  # `gain` has 5 ms
        new = steered(delay_s=delay_s)
        show_gain(f"true proteins, decisions {delay_s:g} s late", column(new, "proteins"), old)


def ms3():
    old, new = (arm(policy_table(name), minutes=3, tmt=True) for name in ("topn", "exclude+ms3"))
    show_gain("MS3 time (s)", column(new, "ms3_s"), column(old, "ms3_s"), "-50%")
    show_gain("proteins quantified", column(new, "quantified"), column(old, "quantified"), "at least -2%")


def targets():
    tables = {
        "top-N": TOPN,
        "the list's own times": {"include": {"largest-drift-seconds": 0}},
        "times corrected for drift": {"include": True},
    }
    for name, table in tables.items():
        figures = arm(table, minutes=3, targets=200, drift=0.15)
        target = "95%" * (name == "times corrected for drift")
        show_share(f"targets sampled, {name}", figures, "targets_sampled", "targets_detectable", target)
        show_share("  and identified", figures, "targets_identified", "targets_detectable")


def close_out():
    old, new = topn_series(), steered("exclude+close-out+carry-over", runs=3)
    for runs in (1, 3):
        show_gain(f"true proteins, close-out, after run {runs}", proteins_after(runs, new), proteins_after(runs, old))


def compare(name, **experiment):
    old, new = arm(TOPN, **experiment), steered(**experiment)
    show_gain(f"true proteins, {name}", column(new, "proteins"), column(old, "proteins"))


def limits():
    """In a sparse sample top-N gains from long injection times too, so both arms get feedback's method."""
    method = with_tuned_method(Experiment(), policy_table("feedback")).method
    for name, sample in {"a tenth of the proteins": {"complexity": 0.1}, "a tenth of the load": {"load": 0.1}}.items():
        old, new = arm(TOPN, method, minutes=2, **sample), steered(minutes=2, **sample)
        show_gain(f"true proteins, {name}", column(new, "proteins"), column(old, "proteins"))


def scale():
    """The more proteins there are, the less a mass and a predicted time say."""
    compare("one run of 20 minutes (one seed)", seeds=SEEDS[:1], minutes=20)
    compare("a database of 19,810 proteins", database_minutes=90)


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
    for name in ("carry-over", "exclude+close-out+carry-over"):
        obeying = Recording(second, True)
        before, after = accepted(policy_table(name), [Recording(first, False), obeying])
        ms2 = Counter(scan.level for scan in obeying.all)[2]
        given_up = [plain[number] for number in obeying.freed if number in plain]
        lost = set(plain.values()) - {*before.values(), *after.values()}
        show(f"BSA2 after BSA1, {name}: scans freed", f"{len(obeying.freed)} of {ms2:,}")
        show("  PSMs among them", f"{len(given_up)}")
        show("  peptides lost to both runs", f"{len(lost)}, {len(lost & set(given_up))} of them in a freed scan")


PARTS = {part.__name__: part for part in (gain, close_out, ms3, targets, delay, limits, scale, bsa)}

if __name__ == "__main__":
    logging.getLogger("pepstream").setLevel(logging.ERROR)
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"unknown part {unknown.pop()}: choose from {', '.join(PARTS)}")
    show("", "top-N -> feedback, mean +/- SD over seeds", "target")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
