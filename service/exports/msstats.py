"""The table that MSstats' `dataProcess` takes, or for labelled runs that of MSstatsTMT's `proteinSummarization`.

It has the precursors of each accepted group's unique peptides. Nothing is normalised, since MSstats does that.
"""

import csv
import logging
from collections import Counter
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from pepstream.engine.across_runs.amounts import Amounts
from pepstream.engine.across_runs.plexes import plexes_of
from pepstream.engine.text.wording import first_few
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.subject import Subject

log = logging.getLogger(__name__)

_LABEL_FREE = (
    *("ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge", "IsotopeLabelType"),
    *("Condition", "BioReplicate", "Run", "Fraction", "Intensity", "Transferred"),
)
_LABELLED = (
    *("ProteinName", "PeptideSequence", "Charge", "PSM", "Mixture", "TechRepMixture", "Run"),
    *("Channel", "Condition", "BioReplicate", "Intensity"),
)
_Named = dict[int, tuple[str, str, int]]  # by a precursor's number: its proteins, its ProForma and its charge


def write(subject: Subject, file: TextIO) -> None:
    amounts, groups = subject.found.amounts, subject.found.groups()
    proteins, precursors = [text_cell(";".join(group.proteins)) for group in groups], amounts.precursors
    counted = [number for number, place in enumerate(amounts.group.tolist()) if place >= 0 and groups[place].accepted]
    counted.sort(key=lambda number: (amounts.group[number], precursors.proforma[number], precursors.charge[number]))
    named = {n: (proteins[amounts.group[n]], precursors.proforma[n], int(precursors.charge[n])) for n in counted}
    if unsaid := [
        each.name for each, used in zip(amounts.columns, amounts.used, strict=True) if used and not each.condition
    ]:
        log.warning("MSstats needs conditions, and each of these is its own: %s. Give a design", first_few(unsaid))
    table = csv.writer(file, lineterminator="\n")
    table.writerow(_LABELLED if amounts.label else _LABEL_FREE)
    table.writerows(_labelled(amounts, named) if amounts.label else _label_free(amounts, named))


def _label_free(amounts: Amounts, named: _Named) -> Iterator[tuple[Any, ...]]:
    fractions = list(dict.fromkeys(each.fraction for each in amounts.design if each.fraction))
    order = np.full(len(amounts.precursors), -1)
    order[list(named)] = range(len(named))
    for assay in amounts.design:
        sample, rows = assay.sample or assay.run, amounts.runs[assay.run].rows
        run = (
            *map(text_cell, (assay.condition or sample, sample, assay.run)),
            fractions.index(assay.fraction) + 1 if assay.fraction else 1,
        )
        rows = rows[(order[rows["precursor"]] >= 0) & (rows["area"] > 0)]
        for number, area, q in rows[["precursor", "area", "transfer_q"]][order[rows["precursor"]].argsort()].tolist():
            yield *named[number], "NA", "NA", "L", *run, f"{area:.7g}", int(q >= 0)


def _labelled(amounts: Amounts, named: _Named) -> Iterator[tuple[Any, ...]]:
    """The fractions of a plex are summed into one run. Plexes of the same samples are replicates of one mixture."""
    numbers, mixtures, injections = np.array(list(named), np.int64), dict[object, int](), Counter[int]()
    for plex in plexes_of(amounts.columns):
        columns = [amounts.columns[place] for place in plex]
        samples = tuple((each.channel, text_cell(each.sample or each.name)) for each in columns)
        mixture = mixtures.setdefault(samples, len(mixtures) + 1)
        injections[mixture] += 1
        run = f"Mixture{mixture}", injections[mixture], text_cell(columns[0].runs[0])
        channels = [
            (channel, _condition(amounts, place) or sample, sample)
            for place, (channel, sample) in zip(plex, samples, strict=True)
        ]
        sums = amounts.sums(plex, numbers, np.arange(len(numbers)), len(numbers))
        seen = (sums > 0).any(axis=1)
        for number, heights in zip(numbers[seen].tolist(), sums[seen].tolist(), strict=True):
            proteins, proforma, charge = named[number]
            for channel, height in zip(channels, heights, strict=True):
                value = f"{height:.7g}" if height else "NA"
                yield proteins, proforma, charge, f"{proforma}_{charge}", *run, *channel, value


def _condition(amounts: Amounts, place: int) -> str:
    """MSstatsTMT knows reference channels and unused ones by their conditions."""
    if not amounts.used[place]:
        return "Empty"
    if amounts.reference is not None and amounts.reference[place] and (amounts.used & ~amounts.reference).any():
        return "Norm"
    return text_cell(amounts.columns[place].condition or "")
