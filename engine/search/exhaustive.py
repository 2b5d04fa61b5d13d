"""The Python side of the search kernel: its arguments, and its answer as a Match."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from msgpack import unpackb

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.compiled.kernels import Records, make_record, unchecked
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.cache import Index
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, Match, Site
from pepstream.engine.scan import Scan
from pepstream.engine.search import kernel
from pepstream.engine.search.best_match import FEW_OCCURRENCES, find_all_proteins
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.candidates import PRECURSOR_RULE
from pepstream.engine.search.cost import ADVICE, MOST_CANDIDATES
from pepstream.engine.search.features import fragment_arrays
from pepstream.engine.search.localisation import MOVED, localise
from pepstream.engine.search.packing import most_bytes, name_table
from pepstream.engine.search.precomputed import nothing_precomputed, precompute
from pepstream.engine.search.precursor import INTERRUPTED, Skipped, charges_to_try
from pepstream.engine.search.space import SPACE, make_combinations
from pepstream.engine.search.spectrum import make_scoring, table_bins
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid

_USUAL_PEAKS = 4096
_DOUBLE, _FLOAT = np.dtype(np.float64), np.dtype(np.float32)
_HUGE_PAGE_BYTES, _LINE_BYTES = 2 << 20, 64
_MOST_ROUNDS = 3
_MOST_TRIAL_CANDIDATES = 1_000_000
_FEATURE_ROWS = 32  # allocated together
_REMEMBERED_PEPTIDES = 64  # of those with many occurrences
_compiled: list[Callable[..., Any]] = []  # all searches have the same types, and numba is slow to work them out


class ExhaustiveSearch:
    """Scores every candidate of an index. Threads may share one.

    A `trial` search is quick to set up, and gives up early on a costly scan. Its index may have been built for other
    variable modifications, since it does not go by the entries' counts of sites.
    """

    def __init__(self, proteome: Proteome, settings: Settings, index: Index, *, trial: bool = False) -> None:
        self.settings, self.index, self.combinations = settings, index, make_combinations(settings)
        self.combinations["admits"] |= trial
        names, name_starts = name_table(proteome.names)
        self._space = make_record(
            SPACE,
            entries=index.entries,
            directory=index.directory,
            text=index.text,
            protein_starts=proteome.starts,
            names=names,
            name_starts=name_starts,
            most_candidates=_MOST_TRIAL_CANDIDATES if trial else MOST_CANDIDATES,
            combinations=self.combinations,
            alphabet=index.alphabet,
        )
        self._precomputed = nothing_precomputed() if trial else precompute(index, self.combinations, self._space)
        self._rule = _precursor_rule(settings, settings.precursor_tol, settings.isotopes)
        self._many_proteins = lru_cache(_REMEMBERED_PEPTIDES)(partial(_all_proteins, self._space, proteome.names))
        self._packed_bytes = most_bytes(name_starts)
        mods = enumerate(settings.variable_mod)
        self._movable = [(each.name, (kind, each.mass_da, *_loss(each))) for kind, each in mods if not each.terminus]
        self._labels = [bytes(label).rstrip(b"\0").decode() for label in index.alphabet[0]["label"]]
        self._scorings: dict[tuple[str | None, str | None], tuple[Scoring, Records, int]] = {}
        self._idle: list[_Scratch] = []  # as many as there have been searches at once
        self._miscalibrated = bool(settings.precursor_offset_ppm or settings.fragment_offset_ppm)
        self._compile()

    def scoring_for(self, scan: Scan) -> Scoring:
        return self._scoring(scan)[0]

    def first(self, scan: Scan) -> Match | None:
        """The best match at any charge that the scan may have. Raises Skipped."""
        if scan.profile:
            mz, intensity = centroid(scan.mz, scan.intensity)
            scan = replace(scan, mz=mz, intensity=intensity, profile=False)
        charges = charges_to_try(scan, self.settings)
        assert scan.precursor
        best = None
        for charge in charges:
            match = self.best(scan, charge, (scan.precursor.mz - PROTON_DA) * charge)
            if match and (best is None or match.evalue < best.evalue):
                best = match
        if best is None:
            return None
        best.evalue *= len(charges)
        return best

    def best(self, scan: Scan, charge: int, mass_da: float, window_da: float | None = None) -> Match | None:
        """The best match at one charge: by the settings' tolerance and isotopes, or else within `window_da`.

        Masses are given as measured, and the match's `ppm` is as measured too, whatever the settings' offsets.
        After a pause each line of Python here costs several times its usual time, so there are few.
        """
        _, scoring, bins = self._scorings.get((scan.analyzer, scan.activation)) or self._scoring(scan)
        mz, intensity = np.ascontiguousarray(scan.mz, _DOUBLE), np.ascontiguousarray(scan.intensity, _FLOAT)
        if (peaks := len(mz)) != len(intensity):
            raise ValueError(f"the scan has {peaks} m/z values and {len(intensity)} intensities")
        excess_da = 0.0
        if self._miscalibrated:
            mz = mz / (1 + self.settings.fragment_offset_ppm * 1e-6)
            excess_da = (mass_da + charge * PROTON_DA) * (1 - 1 / (1 + self.settings.precursor_offset_ppm * 1e-6))
            mass_da -= excess_da
        rule = self._rule if window_da is None else _precursor_rule(self.settings, Tolerance(window_da, "Da"), (0,))
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = _Scratch(bins, _USUAL_PEAKS, self._packed_bytes)
        if scratch.bins < bins or scratch.peaks < peaks:
            scratch = _Scratch(max(bins, scratch.bins), max(2 * peaks, scratch.peaks), self._packed_bytes)
        features = (scratch.feature_rows or scratch.new_feature_rows()).pop()

        size = self._search(
            mz, intensity, charge, mass_da, rule, scoring, self._space, self._precomputed, scratch.record, features
        )
        match = None
        if size > 0:
            match = Match(*unpackb(scratch.packed[:size], use_list=False))
            match.features = features
            if excess_da:
                match.ppm += 1e6 * excess_da / match.mass_da
            if not match.proteins:
                match.proteins, features[kernel.SPECIFIC_ENDS] = self._many_proteins(*scratch.best_candidate())
            if scratch.variable_mods[0]:
                self._place(match, mz, intensity, scoring, scratch)
        self._idle.append(scratch)
        if size == kernel.GAVE_UP:
            raise self._why_given_up()
        return match

    def interrupt(self) -> None:
        """Make every search give up, now and from now on."""
        self._space["most_candidates"] = -1

    def _why_given_up(self) -> Skipped:
        if (most := int(self._space["most_candidates"][0])) < 0:
            return Skipped(INTERRUPTED)
        return Skipped("too many candidates", f"over {most:,} fit the precursor; {ADVICE}")

    def _place(self, match: Match, mz: Doubles, intensity: Floats, scoring: Records, scratch: "_Scratch") -> None:
        """Give the match its sites, and the most probable placing. It keeps the scores of the best-scoring one."""
        length, moved = len(match.peptide), False
        for _ in range(_MOST_ROUNDS):  # once one kind has moved, those before it are weighed again
            sites: list[Site] = []
            again = False
            for name, kind in self._movable:
                if outcome := self._localise(mz, intensity, *kind, scoring, self._space, scratch.record):
                    moved, again = moved or outcome == MOVED, again or (outcome == MOVED and bool(sites))
                    chances = enumerate(scratch.site_chances[:length], 1)
                    sites += [(at, name, chance) for at, chance in chances if chance >= 0]
            if not again:
                break
        match.sites = tuple(sorted(sites))
        if moved:
            match.proforma = proforma = "".join(self._labels[code] for code in scratch.best_codes()[: length + 2])
            others = (each for each in match.ranking[1:] if each[0] != proforma)
            match.ranking = ((proforma, *match.ranking[0][1:]), *others)

    def _scoring(self, scan: Scan) -> tuple[Scoring, Records, int]:
        key = (scan.analyzer, scan.activation)
        if (known := self._scorings.get(key)) is None:
            scoring = Scoring.choose(self.settings, scan)
            record = make_scoring(scoring, self.settings, self.index.alphabet[0])
            known = self._scorings[key] = scoring, record, table_bins(record[0], self.settings)
        return known

    def _compile(self) -> None:
        mz, intensity = np.frombuffer(bytes(8), _DOUBLE), np.frombuffer(bytes(4), _FLOAT)  # read-only, so any will do
        _, scoring, bins = self._scoring(Scan(2, mz, intensity))
        self._idle.append(scratch := _Scratch(bins, _USUAL_PEAKS, self._packed_bytes))
        records = self._rule, scoring, self._space, self._precomputed, scratch.record
        if not _compiled:
            find_all_proteins(self._space, 0, 0, np.empty(0, np.int64))
            _compiled[:] = (
                unchecked(kernel.search, mz, intensity, 2, 0.0, *records, scratch.new_feature_rows()[0]),
                unchecked(localise, mz, intensity, 0, 0.0, 0.0, 0, scoring, self._space, scratch.record),
            )
        self._search, self._localise = _compiled


class _Scratch:
    """A SCRATCH record for a table of so many `bins` and scans of up to so many `peaks`, with views of its results."""

    def __init__(self, bins: int, peaks: int, packed_bytes: int) -> None:
        self.bins, self.peaks = bins, peaks
        memory, table = _on_huge_pages((kernel.SCRATCH, 1), (_FLOAT, bins))
        spectrum = {"table": table, "bins": np.empty(peaks, np.int64), "heights": np.empty(peaks, _FLOAT)}
        packed, fragments = np.empty(packed_bytes, np.uint8), fragment_arrays(peaks)
        self.record = make_record(kernel.SCRATCH, memory, packed=packed, spectrum=spectrum, fragments=fragments)
        self._ranking = memory["ranking"][0]
        # Memoryviews are quicker to read than arrays.
        self.packed, self.variable_mods = packed.data, memory["best"]["variable_mods"].data
        self.site_chances = memory["localisation"]["site_chance"][0].data
        self.feature_rows: list[Floats] = []

    def best_candidate(self) -> list[int]:
        """The entry and the combination of the last search's match, and whether it is their decoy."""
        return [int(self._ranking[name][self._ranking["order"][0]]) for name in ("entry", "combination", "decoy")]

    def best_codes(self) -> list[int]:
        """The last search's match, in the alphabet's codes."""
        return list(self._ranking["codes"][self._ranking["order"][0]].tolist())

    def new_feature_rows(self) -> list[Floats]:
        self.feature_rows = list(np.empty((_FEATURE_ROWS, len(FEATURE_NAMES)), np.float32))
        return self.feature_rows


def _loss(modification: Modification) -> tuple[float, int]:
    """Its neutral loss, and a bit for each letter on which it has it."""
    losses = {letter: loss_da for letter in modification.residues if (loss_da := modification.loss_at(letter))}
    return max(losses.values(), default=0.0), sum(1 << (ord(letter) & 31) for letter in losses)


def _on_huge_pages(*arrays: tuple[np.dtype, int]) -> list[np.ndarray]:
    """Zeroed arrays in one block, so large that numpy asks for huge pages. Those spare scattered reads a page walk."""
    sizes = [kind.itemsize * count for kind, count in arrays]
    block = np.zeros(sum(sizes) + len(sizes) * _LINE_BYTES + 2 * _HUGE_PAGE_BYTES, np.uint8)
    at, views = -block.ctypes.data % _HUGE_PAGE_BYTES, []
    for (kind, _), size in zip(arrays, sizes, strict=True):
        views.append(block[at : at + size].view(kind))
        at += size + -size % _LINE_BYTES
    return views


def _precursor_rule(settings: Settings, tolerance: Tolerance, isotopes: tuple[int, ...]) -> Records:
    rule = np.zeros(1, PRECURSOR_RULE)
    rule["tolerance"], rule["in_ppm"], rule["isotopes"] = tolerance.value, tolerance.unit == "ppm", len(isotopes)
    rule["lightest_da"], rule["heaviest_da"] = (mh_da - PROTON_DA for mh_da in settings.mass_range)
    rule["offsets_da"][0, : len(isotopes)] = [isotope * ISOTOPE_STEP_DA for isotope in reversed(isotopes)]
    return rule


def _all_proteins(
    space: Records, names: list[str], entry: int, combination: int, decoy: int
) -> tuple[tuple[str, ...], int]:
    """The proteins of a peptide that may have any number of occurrences, and its most specific ends."""
    found, most = 0, FEW_OCCURRENCES
    while not found:
        numbers = np.empty(most := 16 * most, np.int64)
        found, specific_ends = find_all_proteins(space, entry, combination, numbers)
    prefix = DECOY_PREFIX * decoy
    return tuple(prefix + names[number] for number in dict.fromkeys(numbers[:found].tolist())), specific_ends
