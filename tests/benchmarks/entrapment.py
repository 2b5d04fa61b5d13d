"""Is the error rate honest? Searches each set against its proteins plus as many shuffled ones, which cannot be there.

The combined estimator puts the share of false identifications at twice the share that hit only shuffled proteins.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from pepstream.engine.confidence.final import finalize
from tests.engine.confidence import real
from tests.support import DATA_SETS

NOMINAL = (0.005, 0.01, 0.02, 0.03, 0.05)
SEARCHES = {
    **{name: (name, {}) for name in DATA_SETS},
    "semi-tryptic": ("yeast-dta", {"enzyme": "semi-trypsin"}),
    "no-enzyme": ("yeast-dta", {"enzyme": "none", "length": "8-15", "isotopes": "0", "variable-mod": "none"}),
    "phospho": ("yeast-dta", {"preset": "phospho"}),
}


def measure(data_set, changes, shuffles, nominal):
    """Entrapment hits and accepted, summed over the shuffles, by level and nominal FDR."""
    counts, proteome = defaultdict(lambda: np.zeros(2, int)), real.proteome_of(data_set)
    settings = real.settings_of(data_set, **changes)
    for seed in range(shuffles):
        psms = real.search(real.runs_of(data_set), real.with_entrapment(proteome, seed), settings)
        for fdr in nominal:
            report = finalize(psms, {}, replace(settings, fdr=fdr))
            live = real.live_verdicts(psms, replace(settings, fdr=fdr))
            levels = {
                "live PSMs": real.accepted(psms, live),
                "final PSMs": real.accepted(psms, report.verdicts),
                "peptides": [each for each in report.peptides if each.accepted],
                "proteins": [each for each in report.proteins if each.accepted],
            }
            for level, found in levels.items():
                counts[level, fdr] += real.entrapment_hits(found), len(found)
    return counts


def false_percent(hits, accepted):
    return 200 * hits / max(accepted, 1)


def print_row(name, counts):
    cells = [
        f"{false_percent(*pair):.2f}% ({pair[0]} of {pair[1]})" for (_, fdr), pair in counts.items() if fdr == 0.01
    ]
    print(f"{name:18}", *(f"{cell:22}" for cell in cells), flush=True)


def plot(pooled, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2, 4), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="nominal FDR (%)", ylabel="false, by the combined estimator (%)")
    axes.axline((0, 0), slope=1, color="grey", linestyle=":", label="nominal")
    for level, marker in zip(dict.fromkeys(level for level, _ in pooled), "os^D", strict=True):
        estimates = [false_percent(*pooled[level, fdr]) for fdr in NOMINAL]
        axes.plot(100 * np.array(NOMINAL), estimates, marker=marker, markersize=4, label=level)
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "entrapment"}):
        figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=5)
    parser.add_argument("--search", action="append", choices=SEARCHES, help="may repeat; by default the data sets")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="draw estimated against nominal error")
    args = parser.parse_args()

    print(f"Estimated false at a nominal 1% (entrapment hits of accepted, over {args.shuffles} shuffles)")
    print(" " * 18, *(f"{level:22}" for level in ("live PSMs", "final PSMs", "peptides", "proteins")))
    pooled = defaultdict(int)
    for name in args.search or DATA_SETS:
        counts = measure(*SEARCHES[name], args.shuffles, NOMINAL if args.plot else (0.01,))
        print_row(name, counts)
        for key, pair in counts.items():
            pooled[key] += pair
    print_row("all", pooled)
    if args.plot:
        plot(pooled, args.plot)


if __name__ == "__main__":
    main()
