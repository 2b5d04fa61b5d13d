"""The one search, which serves the live service and the batch command alike."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.centroid import centroid
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mass_of, mz_of
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.build import Progress
from pepstream.engine.index.cache import open_index
from pepstream.engine.kernels import Record
from pepstream.engine.results import DECOY_PREFIX, Match
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search import kernel
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.features import FEATURE_NAMES, FRAGMENT_FEATURES, describe
from pepstream.engine.search.precursor import Skipped, charges_to_try
from pepstream.engine.search.workspace import WORK, make_combinations, make_scoring, table_bins
from pepstream.engine.settings import Settings

__all__ = ["Searcher", "Skipped"]


class _Scratch(threading.local):
    """Buffers that each thread reuses from scan to scan."""

    def __init__(self, proteins: int) -> None:
        self.work: Record = np.zeros(1, WORK)[0]
        self.answer = tuple(self.work[name] for name in ("spelling", "xcorr", "protein", "residue_da"))
        self.proteins = np.empty(proteins, np.int64)
        self.table = np.zeros(0, np.float32)
        self.bins, self.heights = np.empty(0, np.int64), np.empty(0, np.float32)


class Searcher:
    """Finds each scan's best match among all candidates. Threads may share one; a search releases the GIL.

    Making one builds or maps the index and compiles the kernels, so the first scan is as quick as any other.
    """

    def __init__(
        self, proteome: Proteome, settings: Settings, cache_dir: Path | None = None, progress: Progress | None = None
    ) -> None:
        self.proteome, self.settings = proteome, settings
        self._index = index = open_index(proteome, settings, cache_dir, progress)
        self._combinations = make_combinations(settings)
        self._space = (self._combinations, index.entries, index.directory, index.text, proteome.starts, index.alphabet)
        self._offsets_da = np.array(settings.isotopes[::-1]) * ISOTOPE_STEP_DA
        self._mass_range_da = (settings.mass_range[0] - PROTON_DA, settings.mass_range[1] - PROTON_DA)
        self._scorings: dict[tuple[str | None, str | None], tuple[Scoring, Record, int]] = {}
        self._scratch = _Scratch(len(proteome.names))
        self._warm_up()

    def scoring_for(self, scan: Scan) -> Scoring:
        return self._scoring(scan)[0]

    def is_cheap(self, scan: Scan) -> bool:
        return True

    def search(self, scan: Scan) -> Match | None:
        """The best match, or None if no candidate scores above 0. Raises Skipped for a scan that cannot be searched."""
        if scan.profile:
            mz, intensity = centroid(scan.mz, scan.intensity)
            scan = replace(scan, mz=mz, intensity=intensity, profile=False)
        charges = charges_to_try(scan, self.settings)
        assert scan.precursor
        best = None
        for charge in charges:
            mass_da = mass_of(scan.precursor.mz, charge)
            tolerance_da = self.settings.precursor_tol.da_at(mass_da + PROTON_DA)
            match = self._best(scan, scan.mz, scan.intensity, charge, mass_da, tolerance_da, self._offsets_da)
            if match and (best is None or match.evalue < best.evalue):
                best = match
        if best:
            best.evalue *= len(charges)
        return best

    def _best(
        self,
        scan: Scan,
        mz: Doubles,
        intensity: Floats,
        charge: int,
        mass_da: float,
        tolerance_da: float,
        offsets_da: Doubles,
    ) -> Match | None:
        scoring, ladders, size = self._scoring(scan)
        scratch = self._scratch
        if len(scratch.table) < size:
            scratch.table = np.zeros(size, np.float32)
        if len(scratch.bins) < len(mz):
            scratch.bins, scratch.heights = np.empty(2 * len(mz), np.int64), np.empty(2 * len(mz), np.float32)
        mz, intensity = _frozen(mz), _frozen(intensity)
        candidates, ranks, spelled, count, missed, ends, mods, peptide_da, delta_cn, evalue, percentile = kernel.search(
            mz, intensity, charge, mass_da, tolerance_da, offsets_da, *self._mass_range_da, ladders, scratch.table,
            *self._space, scratch.work, scratch.bins, scratch.heights, scratch.proteins,
        )  # fmt: skip
        if not ranks:
            return None
        spelling, top_xcorr, top_protein, residue_da = scratch.answer
        peptide, *proformas = spelling[:spelled].tobytes().decode().split()
        xcorrs, holders, names = top_xcorr.tolist(), top_protein.tolist(), self.proteome.names
        decoy = holders[0] < 0
        prefix = DECOY_PREFIX if decoy else ""
        proteins = tuple({prefix + names[number]: None for number in scratch.proteins[:count].tolist()})
        ranking = tuple(
            [
                (proforma, xcorr, names[number] if number >= 0 else DECOY_PREFIX + names[~number])
                for proforma, xcorr, number in zip(proformas, xcorrs, holders, strict=False)
            ]
        )
        isotope = round((mass_da - peptide_da) / ISOTOPE_STEP_DA)
        if isotope not in self.settings.isotopes:
            isotope = min(self.settings.isotopes, key=lambda allowed: abs(allowed - isotope))
        ppm = 1e6 * (mass_da - isotope * ISOTOPE_STEP_DA - peptide_da) / peptide_da
        features = np.empty(len(FEATURE_NAMES), np.float32)
        describe(
            mz, intensity, residue_da[: len(peptide)], charge, mz_of(mass_da, charge), scoring.bin_width,
            scoring.ions == "cz", features,
        )  # fmt: skip
        xcorr = xcorrs[0]
        features[len(FRAGMENT_FEATURES) :] = ((xcorr + 5) / (percentile + 5), 1 - xcorrs[ranks - 1] / xcorr, mods, ends)
        return Match(
            peptide, proformas[0], charge, proteins, decoy, xcorr, delta_cn, evalue, peptide_da, ppm, isotope, missed,
            candidates, features, ranking,
        )  # fmt: skip

    def _scoring(self, scan: Scan) -> tuple[Scoring, Record, int]:
        key = (scan.analyzer, scan.activation)
        if key not in self._scorings:
            scoring = Scoring.choose(self.settings, scan)
            record = make_scoring(scoring, self.settings, self._index.alphabet)
            self._scorings[key] = scoring, record, table_bins(record, self.settings)
        return self._scorings[key]

    def _warm_up(self) -> None:
        mz, intensity = _frozen(np.arange(100.0, 120.0)), _frozen(np.ones(20, np.float32))
        self._best(Scan(2, mz, intensity, Precursor(0.0)), mz, intensity, 2, 0.0, 0.0, self._offsets_da)
        describe(mz, intensity, np.full(7, 100.0), 2, 360.0, 0.02, False, np.empty(len(FEATURE_NAMES), np.float32))


def _frozen(values):  # type: ignore[no-untyped-def]
    """numba would compile again for peaks that are writable or strided."""
    flags = values.flags
    if flags.writeable or not flags.c_contiguous:
        values = np.ascontiguousarray(values).view()
        values.flags.writeable = False
    return values
