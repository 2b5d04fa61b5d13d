"""The Python side of the search kernel: its buffers, its arguments, and its answer as a Match."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.cache import Index
from pepstream.engine.kernels import Records
from pepstream.engine.results import DECOY_PREFIX, Match, Site
from pepstream.engine.scan import Scan
from pepstream.engine.search import kernel
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.localisation import localise
from pepstream.engine.search.workspace import WORK, make_combinations, make_scoring, table_bins
from pepstream.engine.settings import Settings

_NO_OFFSET = np.zeros(1)


class _Buffers:
    """What one thread reuses from scan to scan."""

    def __init__(self, proteins: int, bins: int, peaks: int) -> None:
        work, found = np.zeros(1, WORK), np.empty(proteins, np.int64)
        self.bins, self.peaks = bins, peaks
        table, room = np.zeros(bins, np.float32), np.empty((4, peaks), np.float32)
        self.work, self.arguments = work, (work, table, np.empty(peaks, np.int64), room, found)
        # Plain Python values come quicker from a memoryview than from an array.
        views = (work[name][0].data for name in ("spelling", "xcorr", "protein", "site_chance"))
        self.spelling, self.xcorr, self.protein, self.site_chance = views
        self.found, self.features = found.data, work["features"][0]


class ExhaustiveSearch:
    """Scores every candidate of an index. Threads may share one."""

    def __init__(self, proteome: Proteome, settings: Settings, index: Index) -> None:
        self.settings, self.index, self.combinations = settings, index, make_combinations(settings)
        self._names = proteome.names
        self._space: tuple[Any, ...] = (
            *(mh_da - PROTON_DA for mh_da in settings.mass_range),
            self.combinations,
            index.entries,
            index.directory,
            index.text,
            index.origins,
            proteome.starts,
            index.alphabet,
        )
        self._isotope_offsets_da = np.array(settings.isotopes[::-1]) * ISOTOPE_STEP_DA
        mods = enumerate(settings.variable_mod)
        self._movable = [(kind, each.mass_da, each.name) for kind, each in mods if not each.terminus]
        self._scorings: dict[tuple[str | None, str | None], tuple[Scoring, Records, int]] = {}
        self._thread = threading.local()
        self._compile()

    def scoring_for(self, scan: Scan) -> Scoring:
        return self._scoring(scan)[0]

    def best(self, scan: Scan, charge: int, mass_da: float, window_da: float | None = None) -> Match | None:
        """The best match at one charge: by the settings' tolerance and isotopes, or else within `window_da`."""
        _, ladders, bins = self._scoring(scan)
        mz, intensity, offsets_da = _plain(scan.mz), _plain(scan.intensity), _NO_OFFSET
        if window_da is None:
            window_da, offsets_da = self.settings.precursor_tol.da_at(mass_da + PROTON_DA), self._isotope_offsets_da
        buffers = getattr(self._thread, "buffers", None)
        if buffers is None or buffers.bins < bins or buffers.peaks < len(mz):
            buffers = self._thread.buffers = self._grown(buffers, bins, len(mz))

        candidates, spelled, count, missed, mods, isotope, peptide_da, ppm, delta_cn, evalue = kernel.search(
            mz, intensity, charge, mass_da, window_da, offsets_da, ladders, *self._space, *buffers.arguments
        )
        if not spelled:
            return None
        peptide, *proformas = str(buffers.spelling[:spelled], "ascii").split()
        names, ranking = self._names, []
        for rank, proforma in enumerate(proformas):
            number = buffers.protein[rank]
            ranking.append(
                (proforma, buffers.xcorr[rank], names[number] if number >= 0 else DECOY_PREFIX + names[~number])
            )
        proforma, xcorr, protein = ranking[0]
        decoy = buffers.protein[0] < 0
        proteins: tuple[str, ...] = (protein,)
        if count > 1:
            proteins = tuple({DECOY_PREFIX * decoy + names[number]: None for number in buffers.found[:count]})
        sites = self._sites(mz, intensity, ladders, buffers, len(peptide)) if mods else ()
        return Match(
            peptide, proforma, charge, proteins, decoy, xcorr, delta_cn, evalue, peptide_da, ppm, isotope, missed,
            candidates, buffers.features.copy(), tuple(ranking), sites,
        )  # fmt: skip

    def _sites(
        self, mz: Doubles, intensity: Floats, ladders: Records, buffers: _Buffers, length: int
    ) -> tuple[Site, ...]:
        sites = []
        for kind, mass_da, name in self._movable:
            if localise(mz, intensity, kind, mass_da, name == "Phospho", ladders, self.index.alphabet, buffers.work):
                sites += [
                    (at, name, chance) for at, chance in enumerate(buffers.site_chance[:length], 1) if chance >= 0
                ]
        return tuple(sorted(sites))

    def _scoring(self, scan: Scan) -> tuple[Scoring, Records, int]:
        key = (scan.analyzer, scan.activation)
        if (known := self._scorings.get(key)) is None:
            scoring = Scoring.choose(self.settings, scan)
            ladders = make_scoring(scoring, self.settings, self.index.alphabet[0])
            known = self._scorings[key] = scoring, ladders, table_bins(ladders[0], self.settings)
        return known

    def _grown(self, old: _Buffers | None, bins: int, peaks: int) -> _Buffers:
        return _Buffers(len(self._names), max(bins, old.bins if old else 0), max(2 * peaks, old.peaks if old else 4096))

    def _compile(self) -> None:
        mz, intensity = np.arange(100.0, 120.0), np.ones(20, np.float32)
        scan = Scan(2, mz, intensity)
        self.best(scan, 2, 0.0)
        self._sites(mz, intensity, self._scoring(scan)[1], self._thread.buffers, 0)


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """numba would compile again for peaks that are read-only, strided or unaligned."""
    return values if values.flags.carray else values.copy()
