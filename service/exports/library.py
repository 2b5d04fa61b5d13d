"""A spectral library with a row for each fragment, in the columns of OpenSWATH, which DIA-NN and Skyline take too."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TextIO

import numpy as np

from pepstream.engine.across_runs.medians import middles_by
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.annotation import Annotation
from pepstream.engine.spectra.centroid import centroid
from pepstream.service.exports.amounts import accepted_holders
from pepstream.service.exports.modified import placed
from pepstream.service.exports.output import tab_line
from pepstream.service.exports.subject import Subject

log = logging.getLogger(__name__)

_PRECURSOR_COLUMNS = (
    *("ModifiedPeptideSequence", "PeptideSequence", "PrecursorCharge", "PrecursorMz", "NormalizedRetentionTime"),
    *("ProteinId", "Proteotypic", "Decoy", "SourceRun"),
)
_FRAGMENT_COLUMNS = (
    *("ProductMz", "LibraryIntensity", "FragmentType", "FragmentSeriesNumber", "FragmentCharge", "FragmentLossType"),
)
_FEWEST_FRAGMENTS, _MOST_FRAGMENTS, _TALLEST = 4, 20, 10_000

_Ion = tuple[str, int]  # ProForma and charge
_Fragment = tuple[float, float, str, int, int, str]


class _Best(NamedTuple):
    """A precursor's best match. One that was its scan's first is better than any that was co-isolated."""

    merit: tuple[bool, float]
    run: str
    scan: tuple[Any, ...]  # what tells it from the run's other scans
    others: tuple[_Ion, ...]  # the better matches of that scan
    peptide: str


def write(subject: Subject, file: TextIO) -> None:
    if shed := [name for name, run in subject.runs.items() if not run.has_peaks]:
        raise InputError(f"a spectral library is made of peaks, and those of run {shed[0]!r} have been removed")
    found, holders = subject.found, accepted_holders(subject.found)
    best, times_s = _best_matches(subject, holders), _times_s(subject)
    entries = {}
    for ion, scan in _scans(subject, best):
        fragments = _fragments(ion, scan, best[ion].others, subject.runs[best[ion].run].settings)
        if len(fragments) >= _FEWEST_FRAGMENTS:
            time_s = times_s[found.amounts.precursors.number(*ion)]
            if np.isnan(time_s) and scan.rt_s is not None:
                alignment = found.amounts.alignments.get(best[ion].run)
                time_s = scan.rt_s + (alignment.shift_s.at(scan.rt_s) if alignment else 0.0)
            entries[ion] = time_s, scan.ion_mobility or 0.0, "".join(map(tab_line, fragments))
    mobile = any(mobility for _, mobility, _ in entries.values())  # Skyline cannot read an empty cell there
    file.write(tab_line([*_PRECURSOR_COLUMNS, *["PrecursorIonMobility"] * mobile, *_FRAGMENT_COLUMNS]))
    unnamed = 0
    for (proforma, charge), (time_s, mobility, lines) in sorted(entries.items()):
        peptide, run = best[proforma, charge].peptide, best[proforma, charge].run
        modified = _with_unimod(proforma, subject.runs[run].settings)
        groups = holders[fold_isoleucine(peptide)]
        proteins = tuple(name for place in groups for name in found.groups()[place].proteins)
        ion_mz, time_s = round(mz_of(Peptide.parse(proforma).mass_da, charge), 5), round(np.nan_to_num(time_s), 2)
        about = proteins, len(groups) == 1, 0, run
        cells = tab_line([modified, peptide, charge, ion_mz, time_s, *about, *[mobility] * mobile])
        file.writelines(f"{cells[:-1]}\t{line}" for line in lines.splitlines(keepends=True))
        unnamed += "[" in modified
    if left_out := len(best) - len(entries):
        log.info("the library leaves out %d precursors with fewer than %d b and y ions", left_out, _FEWEST_FRAGMENTS)
    if untimed := sum(np.isnan(time_s) for time_s, _, _ in entries.values()):
        log.warning("%d precursors of the library have no retention time, and are given 0", untimed)
    if unnamed:
        log.warning(
            "%d precursors of the library have a mass without a Unimod name, which Skyline cannot read", unnamed
        )


def _best_matches(subject: Subject, peptides: dict[str, list[int]]) -> dict[_Ion, _Best]:
    best: dict[_Ion, _Best] = {}
    for psm, hits in subject.found.hits():
        accepted = [hit for hit in hits if hit.verdict.accepted]
        ions = tuple((hit.match.proforma, hit.match.charge) for hit in accepted)
        for place, (ion, hit) in enumerate(zip(ions, accepted, strict=True)):
            merit = hit.rank == 1, hit.verdict.score
            if (ion not in best or merit > best[ion].merit) and fold_isoleucine(hit.match.peptide) in peptides:
                scan = psm.index, psm.number, psm.id, psm.rt_s, psm.precursor_mz
                best[ion] = _Best(merit, psm.run, scan, ions[:place], hit.match.peptide)
    return best


def _scans(subject: Subject, best: dict[_Ion, _Best]) -> Iterator[tuple[_Ion, Scan]]:
    """Each run is read once."""
    wanted = defaultdict[str, dict[tuple[Any, ...], list[_Ion]]](dict)
    for ion, each in best.items():
        wanted[each.run].setdefault(each.scan, []).append(ion)
    for run, ions in wanted.items():
        for scan in subject.scans(run):
            if scan.level == 2 and scan.precursor:
                key = scan.index, scan.number, scan.id, scan.rt_s, scan.precursor.mz
                yield from ((ion, scan) for ion in ions.pop(key, ()))
            if not ions:
                break
        else:
            raise InputError(f"run {run!r} no longer has {len(ions):,} of the scans that were matched: search it again")


def _times_s(subject: Subject) -> np.ndarray:
    """By a precursor's number: the median of its aligned apexes. NaN for number -1."""
    amounts = subject.found.amounts
    numbers, times_s = (
        np.concatenate([np.zeros(0, np.int32), *(run.rows[name] for run in amounts.runs.values())])
        for name in ("precursor", "aligned_s")
    )
    return np.asarray(np.mean(middles_by(numbers, times_s, len(amounts.precursors) + 1), axis=0))


def _fragments(ion: _Ion, scan: Scan, others: tuple[_Ion, ...], settings: Settings) -> list[_Fragment]:
    """The tallest b and y ions that the `others` do not explain, at their calculated m/z."""
    mz, heights = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    scan = replace(scan, mz=mz / (1 + settings.fragment_offset_ppm * 1e-6), intensity=heights)
    scoring = Scoring.choose(settings, scan)
    if "by" not in scoring.ions:
        return []
    own, *theirs = (
        Annotation(scan, Peptide.parse(proforma), charge, "by", scoring.tolerance_mz, settings.variable_mod).labels()
        for proforma, charge in (ion, *others)
    )
    taken = {label["peak"] for labels in theirs for label in labels if not label.get("minor")}
    ions = [
        label
        for label in own
        if label["series"] in ("b", "y") and label["number"] > 1 and label.get("loss") in (None, "H3PO4")
        if label["peak"] not in taken
    ]
    ions = sorted(ions, key=lambda label: -heights[label["peak"]])[:_MOST_FRAGMENTS]
    return [
        (round(label["mz"], 5), height, label["series"], label["number"], label["charge"], label.get("loss", "noloss"))
        for label in ions
        for height in [round(_TALLEST * float(heights[label["peak"]] / heights[ions[0]["peak"]]), 1)]
    ]


def _with_unimod(proforma: str, settings: Settings) -> str:
    """As in `(UniMod:1)PEPM(UniMod:35)K`."""
    parts = ["", *Peptide.parse(proforma).sequence, ""]
    for position, mass_da, known in placed(proforma, settings):
        parts[position] += f"(UniMod:{known.accession})" if known else f"[{mass_da:+.4f}]"
    return "".join(parts)
