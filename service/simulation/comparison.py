"""Several policies side by side, as a table and as a plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import mean, stdev

from pepstream.service.simulation.scorecard import Scorecard

_ROWS = {
    "proteins": "true proteins",
    "proteins_with_two_peptides": "  with two peptides or more",
    "false_proteins": "false proteins",
    "peptides": "true peptides",
    "ms2": "MS2 scans",
    "decisions": "decisions",
    "drivers": "peptides that drove them",
    "false_drivers": "  false ones",
    "ms3_s": "MS3 time (s)",
    "quantified": "proteins quantified",
    "targets_detectable": "targets detectable",
    "targets_sampled": "  sampled",
    "targets_identified": "  identified",
}


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    """The mean, and the standard deviation if there are several."""
    return f"{mean(values):{form}}" + (f" +/- {stdev(values):{form.lstrip('+')}}" if len(values) > 1 else "")


def table(arms: Mapping[str, Sequence[Scorecard]]) -> str:
    """A column for each policy, whose scorecards are by seed. Gains are over the first."""
    figures = [[scorecard.figures() for scorecard in scorecards] for scorecards in arms.values()]
    rows = [["", *arms]]
    for key, label in _ROWS.items():
        if any(each.get(key) for arm in figures for each in arm) or key == "proteins":
            rows.append([label, *(spread([each.get(key, 0) for each in arm]) for arm in figures)])
    if len(arms) > 1:
        bases = [max(each["proteins"], 1) for each in figures[0]]
        gains = [[each["proteins"] / base - 1 for each, base in zip(arm, bases, strict=True)] for arm in figures[1:]]
        rows.insert(2, ["  gain", "", *(spread(gain, "+.1%") for gain in gains)])
    if figures[0][0]["repeated_by_run"]:
        repeated = [[mean(each["repeated_by_run"]) for each in arm] for arm in figures]
        rows.append(["first run's peptides found again", *(spread(each, ".1%") for each in repeated)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [[label.ljust(first), *map(str.rjust, cells, widths)] for label, *cells in rows]
    return "\n".join(map("   ".join, lines))


def plot(arms: Mapping[str, Sequence[Scorecard]], path: Path) -> None:
    """True proteins against instrument time, a line for each policy and seed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for colour, (name, scorecards) in enumerate(arms.items()):
        for seed, scorecard in enumerate(scorecards):
            minutes = [time_s / 60 for time_s in (0, *sorted(scorecard.found_s.values()), scorecard.instrument_s)]
            counts = [*range(len(minutes) - 1), len(minutes) - 2]
            axes.step(minutes, counts, where="post", color=f"C{colour}", label=None if seed else name, linewidth=1.2)
    axes.set(xlabel="Instrument time (min)", ylabel="True proteins", title="Simulated on the virtual instrument")
    axes.margins(x=0)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=150)
