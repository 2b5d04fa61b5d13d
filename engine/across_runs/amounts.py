"""One table of protein amounts over the runs of a project."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pepstream.engine.across_runs.alignment import Alignment, align
from pepstream.engine.across_runs.design import Column, channel_of, columns_of, completed, label_of
from pepstream.engine.across_runs.directlfq import direct_lfq
from pepstream.engine.across_runs.inputs import Assay, FeaturesOf, Precursors, RunAmounts
from pepstream.engine.across_runs.matching import TRANSFER_FDR, Donors, with_transfers
from pepstream.engine.across_runs.normalisation import FEWEST_PROTEINS, loading_factors
from pepstream.engine.across_runs.plexes import linked, plexes_of, reference_channels, seem_used
from pepstream.engine.arrays import Bools, Doubles, Floats, Ints
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.inference import ProteinGroup
from pepstream.engine.quantities.amounts import sole_holders
from pepstream.engine.quantities.impurities import Impurities
from pepstream.engine.quantities.labels import Label
from pepstream.engine.quantities.measurements import found_in
from pepstream.engine.text.wording import first_few

_LARGE_FACTOR = 4.0
_LEAST_SHARED = 0.25  # of a run's precursors; injections of like samples share over half


@dataclass(eq=False)
class Amounts:
    """The amounts of a project's proteins and precursors. NaN is missing."""

    precursors: Precursors
    group: Ints  # for each precursor, the place of the one protein group that holds its peptide, or -1
    label: Label | None
    runs: dict[str, RunAmounts]  # with `aligned_s` and the transfers; areas and reporters stay as measured
    design: list[Assay]  # one for each run, or for each of its channels
    columns: list[Column]
    proteins: Doubles  # a row for each protein group, and a value for each of the columns
    transferred: Ints  # for each of those values, how many of its areas were matched between runs
    factors: Doubles  # what each column was multiplied by to normalise it
    used: Bools  # the columns, but for channels that seem to hold no sample
    reference: Bools | None = None  # with several plexes: the columns by which they were linked
    impurities: Impurities | None = None
    alignments: dict[str, Alignment] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what whoever reads the amounts must know
    method: list[str] = field(default_factory=list)  # what was done, in sentences for a paper

    def sums(self, plex: Ints, numbers: Ints, rows: Ints, size: int) -> Doubles:
        """Add each of these precursors to its row of a table: its areas or reporters in the columns of one plex.

        Without a label, each column is a plex. The sums are corrected for impurities, and not normalised.
        """
        channels = self.label.channels if self.label else (None,)
        sums, seen = np.zeros((size, len(channels))), np.zeros(size, bool)
        for run in (self.runs[name] for name in self.columns[plex[0]].runs):
            found, places = found_in(run.numbers, numbers)
            values = run.rows["reporters"][places] if self.label else run.rows["area"][places, None].astype(float)
            there = ~np.isnan(values[:, 0])
            np.add.at(sums, rows[found[there]], values[there])
            seen[rows[found[there]]] = True
        sums = np.where(seen[:, None], self.impurities.corrected(sums) if self.impurities else sums, np.nan)
        return sums[:, [channels.index(self.columns[place].channel) for place in plex]]

    def table(self, numbers: Ints, rows: Ints, size: int) -> Doubles:
        """The `sums` of all columns, normalised and linked as the proteins are."""
        plexes = plexes_of(self.columns)
        sums = np.hstack([self.sums(plex, numbers, rows, size) for plex in plexes]) * self.factors
        return sums if self.reference is None else linked(sums, plexes, self.reference)

    def correlations(self) -> Doubles:
        """Pearson's r between the logarithms of each two columns, over the proteins that both have; three at least."""
        there = (self.proteins > 0).astype(float)
        logs = np.log(np.where(there, self.proteins, 1))
        counts, sums, squares = there.T @ there, logs.T @ there, (logs**2).T @ there
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = squares - sums**2 / counts
            r = (logs.T @ logs - sums * sums.T / counts) / np.sqrt(spread * spread.T)
        return np.where((counts >= 3) & np.isfinite(r), np.clip(r, -1, 1), np.nan)


def across_runs(
    precursors: Precursors,
    runs: Sequence[RunAmounts],
    groups: Sequence[ProteinGroup],
    design: Sequence[Assay] = (),
    *,
    features: FeaturesOf | None = None,
    match_between_runs: bool = False,
    normalise: bool = True,
    impurities: Mapping[str, Impurities] | None = None,
) -> Amounts:
    """Align the runs, match between them if asked to, and work out the amount of each of the `groups` in each sample.

    `features` is needed for matching, and to align a run that shares too few identifications. `impurities` are by the
    name of a label. A single run has nothing to be compared with, and its amounts stay as measured.
    """
    if match_between_runs and features is None:
        raise ValueError("matching between runs needs their features")
    label, by_name = label_of(runs), {run.name: replace(run, rows=run.rows.copy()) for run in runs}
    assays = completed(design, list(by_name), label)
    columns, peptides = columns_of(assays), list(map(fold_isoleucine, precursors.peptide))
    holder = sole_holders(() if each.decoy else each.peptides for each in groups)
    group, shape = np.array([holder.get(peptide, -1) for peptide in peptides], np.int64), (len(groups), len(columns))
    empty = np.full(shape, np.nan), np.zeros(shape, np.int64), np.ones(len(columns)), np.ones(len(columns), bool)
    amounts = Amounts(precursors, group, label, by_name, assays, columns, *empty)
    if not runs:
        return amounts
    _align(amounts, features)
    if match_between_runs and features:
        accepted = {fold_isoleucine(peptide) for each in groups if each.accepted for peptide in each.peptides}
        _match(amounts, features, np.array([peptide in accepted for peptide in peptides], bool))
    steady = np.array([each.accepted and not each.contaminant for each in groups], bool)
    if label:
        amounts.impurities = (impurities or {}).get(label.name)
        _from_reporters(amounts, label, {each.run for each in design if channel_of(each, label)})
        if len(runs) > 1:
            _across_plexes(amounts, steady, normalise)
    else:
        _from_areas(amounts, steady, normalise)
    _note_uneven_fractions(amounts)
    return amounts


def _like_runs(amounts: Amounts) -> Iterator[list[RunAmounts]]:
    """Those of each fraction. Different fractions hold different peptides, and are not compared."""
    fractions: dict[str | None, dict[str, RunAmounts]] = {}
    for each in amounts.design:
        fractions.setdefault(each.fraction, {})[each.run] = amounts.runs[each.run]
    return (list(own.values()) for own in fractions.values())


def _align(amounts: Amounts, features: FeaturesOf | None) -> None:
    for runs in _like_runs(amounts):
        amounts.alignments |= align(runs, len(amounts.precursors), features)
    for name, alignment in amounts.alignments.items():
        rows = amounts.runs[name].rows
        rows["aligned_s"] = alignment.aligned_s(rows["apex_s"].astype(float))
    if left := [name for name, run in amounts.runs.items() if name not in amounts.alignments and _has_areas(run)]:
        amounts.notes.append(f"These runs share too little with the others to be aligned in time: {first_few(left)}.")


def _match(amounts: Amounts, features: FeaturesOf, trusted: Bools) -> None:
    if amounts.label:
        amounts.notes.append("Nothing was matched between runs: in a labelled run a feature has no reporter ions.")
        return
    left: list[str] = []
    for like in _like_runs(amounts):
        runs = [run for run in like if run.name in amounts.alignments]
        if len(runs) > 1:
            donors = Donors.of(runs, amounts.precursors, trusted)
            typical_s = np.nanmedian([amounts.alignments[run.name].scatter_s for run in runs])
            for run in runs:
                alignment = amounts.alignments[run.name]
                scatter_s = float(np.fmax(alignment.scatter_s, typical_s))
                matched = with_transfers(run, features(run.name), alignment, scatter_s, donors)
                amounts.runs[run.name] = matched or run
                left += [] if matched else [run.name]
    if left:
        amounts.notes.append(f"These runs have too few features for anything to be matched to them: {first_few(left)}.")
    count = sum(int(np.count_nonzero(run.rows["transfer_q"] >= 0)) for run in amounts.runs.values())
    amounts.notes.append(f"Areas that were matched between runs, at an FDR of {TRANSFER_FDR:.0%} in each: {count:,}.")
    amounts.method.append(
        "Retention times were aligned, and identifications were transferred to unidentified features of other runs at "
        f"an FDR of {TRANSFER_FDR:.0%} in each run, as estimated with decoys of shifted mass."
    )


def _from_areas(amounts: Amounts, steady: Bools, normalise: bool) -> None:
    areas, group = _areas(amounts)
    if len(amounts.runs) > 1 and (bare := [name for name, run in amounts.runs.items() if not _has_areas(run)]):
        amounts.notes.append(
            f"These runs give no amounts, as they have no MS1 scans or no identified peak in them: {first_few(bare)}."
        )
    proteins = amounts.proteins = direct_lfq(areas, group, len(steady))
    unshared = np.count_nonzero(proteins > 0, axis=1) == 0
    proteins[unshared] = _summed(amounts, unshared)[unshared]
    if len(amounts.columns) == 1:
        amounts.method.append("A protein's amount is the sum of the MS1 peak areas of its unique peptides.")
        return
    amounts.method.append("Protein amounts were computed by directLFQ from the MS1 peak areas of unique peptides.")
    if normalise:
        _normalise(amounts, [np.flatnonzero(~np.isnan(proteins).all(axis=0))], steady & ~unshared)
    there = ~np.isnan(areas)
    shared = there[there[:, there.sum(axis=0).argmax()]].sum(axis=0)
    if unlike := _names(amounts, shared < _LEAST_SHARED * there.sum(axis=0)):
        amounts.notes.append(
            f"These share few precursors with the most complete sample: {unlike}. If they are fractions, say so in "
            "a design, and they are summed instead of compared."
        )


def _areas(amounts: Amounts) -> tuple[Floats, Ints]:
    """A row for each precursor that counts, summed over each column's runs, and its group. Counts the transfers too."""
    counts, names = np.zeros(len(amounts.group), bool), amounts.precursors
    for run in amounts.runs.values():
        counts[run.rows["precursor"][run.rows["area"] > 0]] = True
    numbers = np.flatnonzero(counts & (amounts.group >= 0))
    # directLFQ breaks ties by order, which must not depend on how the precursors were numbered.
    numbers = numbers[names.charge[numbers].argsort(kind="stable")]
    numbers = np.array(sorted(numbers.tolist(), key=names.proforma.__getitem__), np.int64)
    numbers = numbers[amounts.group[numbers].argsort(kind="stable")]
    row, areas = np.full(len(counts), -1), np.zeros((len(numbers), len(amounts.columns)), np.float32)
    row[numbers] = np.arange(len(numbers))
    for place, column in enumerate(amounts.columns):
        for rows in (amounts.runs[name].rows for name in column.runs):
            rows = rows.compress((row[rows["precursor"]] >= 0) & (rows["area"] > 0))
            areas[row[rows["precursor"]], place] += rows["area"]
            np.add.at(amounts.transferred[:, place], amounts.group[rows["precursor"][rows["transfer_q"] >= 0]], 1)
    areas[areas == 0] = np.nan
    return areas, amounts.group[numbers]


def _summed(amounts: Amounts, groups: Bools) -> Doubles:
    numbers = np.flatnonzero(np.append(groups, False)[amounts.group])
    return amounts.table(numbers, amounts.group[numbers], len(groups))


def _from_reporters(amounts: Amounts, label: Label, with_named_channels: set[str]) -> None:
    amounts.proteins = _summed(amounts, np.ones(len(amounts.proteins), bool))
    for plex in plexes_of(amounts.columns):
        if amounts.columns[plex[0]].runs[0] not in with_named_channels:
            amounts.used[plex] = seem_used(amounts.proteins[:, plex])
    corrected = ", corrected for the label's isotopic impurities" if amounts.impurities else ""
    amounts.method.append(f"{label.name} reporter ions were summed over each protein's unique peptides{corrected}.")


def _across_plexes(amounts: Amounts, steady: Bools, normalise: bool) -> None:
    amounts.proteins[amounts.proteins == 0] = np.nan
    plexes, used = plexes_of(amounts.columns), amounts.used
    if empty := _names(amounts, ~used):
        amounts.notes.append(f"These channels seem unused, and were not normalised: {empty}. A design can name them.")
    if normalise:
        _normalise(amounts, [plex[used[plex]] for plex in plexes], steady)
    if len(plexes) > 1:
        reference = reference_channels(amounts.columns)
        amounts.reference = used if reference is None else reference & used
        amounts.proteins = linked(amounts.proteins, plexes, amounts.reference)
        by = "the mean of all channels" if reference is None else "the reference channels"
        amounts.method.append(f"Plexes were linked by scaling each protein to {by} (internal reference scaling).")
        if reference is None:
            amounts.notes.append(
                "The design names no reference channel in every plex, so each protein's mean was made equal in all "
                "plexes. That removes any true difference between one plex and another."
            )


def _normalise(amounts: Amounts, together: Sequence[Ints], steady: Bools) -> None:
    """Each of these sets of columns by itself, on the `steady` proteins."""
    if not (together := [places for places in together if len(places) > 1]):
        return
    factors, done = amounts.factors, False
    for places in together:
        factors[places] = loading_factors(amounts.proteins[steady][:, places])
        done |= bool(np.count_nonzero(factors[places] > 0) > 1)
    if left := _names(amounts, np.isnan(factors)):
        amounts.notes.append(f"These were not normalised, as they share fewer than {FEWEST_PROTEINS} proteins: {left}.")
    if large := _names(amounts, np.abs(np.log(factors)) > np.log(_LARGE_FACTOR)):
        amounts.notes.append(
            f"Normalising changed these more than {_LARGE_FACTOR:g}-fold: {large}. That is wrong for a blank or for "
            "the control of a pull-down: leave such a run out, or turn normalising off."
        )
    factors[np.isnan(factors)] = 1
    amounts.proteins *= factors
    if done:
        amounts.method.append("Samples were normalised so that the most common protein ratio between them is 1.")


def _note_uneven_fractions(amounts: Amounts) -> None:
    fraction = {each.run: each.fraction for each in amounts.design}
    counts = np.array([len({fraction[run] for run in column.runs}) for column in amounts.columns])
    if counts.max() > 1:
        amounts.method.insert(0, "The fractions of each sample were summed.")
    if fewer := _names(amounts, counts < len(set(fraction.values()) - {None})):
        amounts.notes.append(f"These lack a fraction that others have, so some of their amounts are too low: {fewer}.")


def _has_areas(run: RunAmounts) -> bool:
    return not np.isnan(run.rows["area"]).all()


def _names(amounts: Amounts, which: Bools) -> str:
    return first_few([amounts.columns[place].name for place in np.flatnonzero(which)], 6)
