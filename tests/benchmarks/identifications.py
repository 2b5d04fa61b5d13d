"""How many PSMs are accepted at 1% FDR, beside Comet, and whether the E-values are calibrated."""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

from pepstream.adapters.replay import replay
from pepstream.engine.confidence.final import finalize
from pepstream.engine.database.proteome import Proteome
from tests import serving
from tests.engine.confidence import real
from tests.support import DATA_SETS, fasta, shared, spectra

# Recorded once with Comet's output, and not run again here.
COMET_WITH_MOKAPOT = {"human-hcd": 754, "yeast-dta": 529, "ups2-qtof": 189, "ecoli-mpa": 134}
RESCORING = ("none", "linear", "neural")
P_VALUES = (0.5, 0.1, 0.01, 0.001)


def comet_psms(data_set):
    with shared(f"data/{data_set}/comet.tsv").open(encoding="utf-8") as table:
        rows = csv.DictReader(table, delimiter="\t")
        return sum(row["decoy"] == "0" and float(row["q_value"]) <= 0.01 for row in rows)


def final_matches(psms, settings):
    return real.accepted(psms, finalize(psms, {}, settings).verdicts)


def live_matches(psms, settings):
    return real.accepted(psms, real.live_verdicts(psms, settings))


def print_row(name, cells):
    print(f"{name:34}", *(f"{cell:>13}" for cell in cells), flush=True)


def print_counts(searched):
    columns = [f"{when} {how}" for when in ("final", "live") for how in RESCORING]
    print_row("PSMs at 1%", ["Comet", "+ mokapot", *columns])
    counts = {}
    for name, with_mokapot in COMET_WITH_MOKAPOT.items():
        all_settings = [real.settings_of(name, rescoring=how) for how in RESCORING]
        ours = [len(accept(searched[name], each)) for accept in (final_matches, live_matches) for each in all_settings]
        counts[name] = np.array([comet_psms(name), with_mokapot, *ours])
        print_row(name, counts[name])
    total = sum(counts.values())
    print_row("all", total)
    default = 2 + RESCORING.index(real.settings_of("human-hcd").rescoring)
    print(f"\nall sets, of Comet: {total[default] / total[0]:.1%} (target: at least 115%)")
    print(f"worst set, of Comet: {min(row[default] / row[0] for row in counts.values()):.1%} (target: at least 98%)")
    return counts["human-hcd"][default]


def print_service(final):
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    with scratch as folder, serving.in_thread(Path(folder), fasta("human")) as served:
        live = sum(run.identified for run in replay(spectra("human-hcd"), served.scans, speed=100))
    print(f"human-hcd through the service, live of final: {live} of {final}, {live / final:.1%} (target: at least 90%)")


def print_bsa(psms):
    psms = [psm for psm in psms if psm.run == "BSA1"]
    for when, accept in (("final", final_matches), ("live", live_matches)):
        matches = accept(psms, real.settings_of("bsa"))
        albumin, absent = {each.peptide for each in matches if real.is_albumin(each)}, map(real.is_sorangium, matches)
        print(f"BSA1, {when}: {len(albumin)} albumin peptides (target: at least 8), {sum(absent)} Sorangium PSMs")


def print_pyrococcus(psms):
    settings = real.settings_of("human-hcd")
    final, live = final_matches(psms, settings), live_matches(psms, settings)
    print(f"human-hcd against pyrococcus: {len(final)} PSMs final, {len(live)} live (target: at most 3)")


def print_calibration(nulls):
    print()
    print_row("share of p-values under", [*P_VALUES, "matches"])
    for name, p_values in nulls.items():
        print_row(name, [*(f"{(p_values <= p).mean():.4f}" for p in P_VALUES), p_values.size])


def p_values_of(psms):
    return np.sort(-np.expm1(-np.array([psm.match.evalue for psm in psms])))


def plot(nulls, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.8), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 2, sharey=True), ("decoys", "shuffled spectra"), strict=True):
        limits, shares = (1e-4, 1), np.geomspace(1e-4, 1, 60)
        axes.set(title=kind, xlabel="p-value", xscale="log", yscale="log", xlim=limits, ylim=limits)
        axes.plot(limits, limits, color="grey", linestyle=":", label="exact")
        for name in DATA_SETS:
            p_values = nulls[f"{name}, {kind}"]
            ranks = np.unique(np.ceil(shares * p_values.size).astype(int))
            axes.plot(p_values[ranks - 1], ranks / p_values.size, label=name)
    figure.axes[0].set_ylabel("share of wrong matches below it")
    figure.axes[0].legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "calibration"}):
        figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="draw the calibration of the E-values")
    args = parser.parse_args()

    searched, nulls = {}, {}
    for name in DATA_SETS:
        runs, proteome, settings = real.runs_of(name), real.proteome_of(name), real.settings_of(name)
        searched[name] = real.search(runs, proteome, settings)
        nulls[f"{name}, decoys"] = p_values_of(psm for psm in searched[name] if psm.match.decoy)
        nulls[f"{name}, shuffled spectra"] = p_values_of(real.search(real.scrambled(runs, 0), proteome, settings))
    foreign = real.search(
        real.runs_of("human-hcd"), Proteome.read([fasta("pyrococcus")]), real.settings_of("human-hcd")
    )
    nulls["human-hcd against pyrococcus"] = p_values_of(foreign)

    print_service(print_counts(searched))
    print_bsa(searched["bsa"])
    print_pyrococcus(foreign)
    print_calibration(nulls)
    if args.plot:
        plot(nulls, args.plot)


if __name__ == "__main__":
    main()
