"""From the design to the columns of the table of amounts."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from pepstream.engine.across_runs.inputs import Assay, RunAmounts
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.labels import Label
from pepstream.engine.text.wording import first_few

_CHANNEL = re.compile(r"(?<!\d)(1[1-3]\d)[ _-]?([NC]?)(?![A-Z\d])")
_TMT6 = {"127": "127N", "128": "128C", "129": "129N", "130": "130C", "131": "131N", "134": "134N", "135": "135N"}
_NO_LABEL = re.compile(r"label.?free|unlabell?ed|^lfq$|^none$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Column:
    """One sample as it was measured once: in a run, in a channel of one, or summed over its fractions."""

    name: str
    runs: tuple[str, ...]  # columns with the same runs are the channels of one plex
    channel: str | None
    sample: str | None
    condition: str | None


def check_design(design: Sequence[Assay], runs: Collection[str]) -> None:
    """Refuse a design that names a run that is not there."""
    if missing := list(dict.fromkeys(each.run for each in design if each.run not in runs)):
        raise InputError(
            f"the design names {first_few(list(map(repr, missing)))}, but the project has no such run: "
            f"its runs are {first_few(list(map(repr, runs)), 6)}"
        )


def label_of(runs: Sequence[RunAmounts]) -> Label | None:
    """The one that all these runs have."""
    examples = {run.label: run.name for run in reversed(runs)}
    if len(examples) > 1:
        said = (f"run {name!r} has {label.name if label else 'none'}" for label, name in examples.items())
        raise InputError(f"amounts cannot be compared between labels, and {' but '.join(said)}: make a project of each")
    return next(iter(examples), None)


def completed(design: Sequence[Assay], runs: Sequence[str], label: Label | None) -> list[Assay]:
    """An assay for each run, or for each channel, in their order. If a run's channels are named, it has only those."""
    check_design(design, runs)
    said: dict[str, dict[str | None, Assay]] = {run: {} for run in runs}
    for each in design:
        each = replace(each, channel=channel_of(each, label))
        if said[each.run].setdefault(each.channel, each) != each:
            what = f"channel {each.channel} of run" if each.channel else "run"
            raise InputError(f"the design has two different rows for {what} {each.run!r}")
    return [assay for run, own in said.items() for assay in _of_run(run, own, label)]


def columns_of(design: Sequence[Assay]) -> list[Column]:
    """Of a completed design. Runs that hold different fractions of the same samples share their columns."""
    by_run: dict[str, list[Assay]] = {}
    for each in design:
        by_run.setdefault(each.run, []).append(each)
    if len({each.fraction for each in design} - {None}) > 1:
        for each in design:
            if each.fraction and not each.sample:
                raise InputError(f"the design gives run {each.run!r} a fraction, but no sample that it is a part of")
    summed: dict[object, list[str]] = {}
    injections = Counter[object]()
    for run, own in by_run.items():
        samples, fraction = tuple((each.channel, each.sample, each.condition) for each in own), own[0].fraction
        injections[samples, fraction] += 1  # a fraction that was injected twice must not be added up twice
        summed.setdefault((samples, injections[samples, fraction]) if fraction else run, []).append(run)
    columns, taken = [], Counter[str]()
    for runs in summed.values():
        for each in by_run[runs[0]]:
            name = (len(runs) > 1 and each.sample) or ":".join(filter(None, (each.run, each.channel)))
            taken[name] += 1
            name += f"~{taken[name]}" * (taken[name] > 1)
            columns.append(Column(name, tuple(runs), each.channel, each.sample, each.condition))
    return columns


def _of_run(run: str, said: dict[str | None, Assay], label: Label | None) -> list[Assay]:
    whole = said.get(None, Assay(run))
    if label is None:
        return [whole]
    if len(fractions := {each.fraction for each in said.values()} - {None}) > 1:
        raise InputError(f"the design gives run {run!r} more than one fraction")
    if named := [said[channel] for channel in label.channels if channel in said]:
        return [replace(each, fraction=next(iter(fractions), None)) for each in named]
    return [replace(whole, channel=each, sample=whole.sample and f"{whole.sample}:{each}") for each in label.channels]


def channel_of(assay: Assay, label: Label | None) -> str | None:
    """As the label names it."""
    if not assay.channel or _NO_LABEL.search(assay.channel):
        return None
    if label is None:
        raise InputError(
            f"the design gives run {assay.run!r} the channel {assay.channel!r}, "
            "but the run was not searched with an isobaric label"
        )
    name = "".join(found.groups()) if (found := _CHANNEL.search(assay.channel.upper())) else ""
    name = "126" if name == "126C" else _TMT6.get(name, name)
    if name not in label.channels:
        raise InputError(
            f"the design gives run {assay.run!r} the channel {assay.channel!r}, "
            f"but {label.name} has {', '.join(label.channels)}"
        )
    return name
