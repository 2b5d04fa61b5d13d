"""The Python side of the search kernel: its buffers, its arguments, and its answer as a Match."""

import threading
from typing import Any

import msgpack
import numpy as np

from pepstream.engine.arrays import Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.cache import Index
from pepstream.engine.kernels import Records, unchecked
from pepstream.engine.results import Match, Site
from pepstream.engine.scan import Scan
from pepstream.engine.search import kernel
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.listing import list_forms
from pepstream.engine.search.localisation import localise
from pepstream.engine.search.packing import most_bytes, name_table
from pepstream.engine.search.workspace import WORK, make_combinations, make_scoring, table_bins
from pepstream.engine.settings import Settings

_NO_OFFSET = np.zeros(1)
_MZ, _INTENSITY = np.dtype(np.float64), np.dtype(np.float32)
_HUGE_PAGE_BYTES = 2 << 20


class _Buffers:
    """What one thread reuses from scan to scan."""

    def __init__(self, name_starts: Ints, bins: int, peaks: int) -> None:
        self.bins, self.peaks = bins, peaks
        # numpy asks for huge pages for a large array. In one of them, the table's scattered reads find their page at once.
        sizes = np.cumsum([0, WORK.itemsize, 8 * peaks, 16 * peaks, 4 * bins]) // 64 * 64 + 64 * np.arange(5)
        memory = np.zeros(sizes[-1] + 2 * _HUGE_PAGE_BYTES, np.uint8)
        work, peak_bins, room, table = (memory[-memory.ctypes.data % _HUGE_PAGE_BYTES + at :] for at in sizes[:-1])
        self.work = work = work[: WORK.itemsize].view(WORK)
        answer = np.empty(most_bytes(name_starts), np.uint8)
        self.arguments = (
            work,
            table[: 4 * bins].view(np.float32),
            peak_bins[: 8 * peaks].view(np.int64),
            room[: 16 * peaks].view(np.float32).reshape(4, peaks),
            np.zeros((2, len(name_starts)), np.int64),
            answer,
        )
        self.answer, self.site_chance, self.features = answer.data, work["site_chance"][0].data, work["features"][0]


class ExhaustiveSearch:
    """Scores every candidate of an index. Threads may share one."""

    def __init__(self, proteome: Proteome, settings: Settings, index: Index) -> None:
        self.settings, self.index, self.combinations = settings, index, make_combinations(settings)
        listing, (names, self._name_starts) = list_forms(index, self.combinations), name_table(proteome.names)
        self._space: tuple[Any, ...] = (
            *(mh_da - PROTON_DA for mh_da in settings.mass_range),
            self.combinations,
            index.entries,
            index.directory,
            index.text,
            listing.stream,
            listing.directory,
            proteome.starts,
            names,
            self._name_starts,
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
        mz, intensity = np.ascontiguousarray(scan.mz, _MZ), np.ascontiguousarray(scan.intensity, _INTENSITY)
        offsets_da = _NO_OFFSET
        if window_da is None:
            window_da, offsets_da = self.settings.precursor_tol.da_at(mass_da + PROTON_DA), self._isotope_offsets_da
        buffers = getattr(self._thread, "buffers", None)
        if buffers is None or buffers.bins < bins or buffers.peaks < len(mz):
            buffers = self._thread.buffers = self._grown(buffers, bins, len(mz))

        size, mods = self._search(
            mz, intensity, charge, mass_da, window_da, offsets_da, ladders, *self._space, *buffers.arguments
        )
        if not size:
            return None
        match = Match(*msgpack.unpackb(buffers.answer[:size], use_list=False))
        match.features = buffers.features.copy()
        if mods:
            match.sites = self._sites(mz, intensity, ladders, buffers, len(match.peptide))
        return match

    def _sites(
        self, mz: Doubles, intensity: Floats, ladders: Records, buffers: _Buffers, length: int
    ) -> tuple[Site, ...]:
        sites = []
        for kind, mass_da, name in self._movable:
            if self._localise(
                mz, intensity, kind, mass_da, name == "Phospho", ladders, self.index.alphabet, buffers.work
            ):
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
        return _Buffers(
            self._name_starts, max(bins, old.bins if old else 0), max(2 * peaks, old.peaks if old else 4096)
        )

    def _compile(self) -> None:
        mz, intensity = np.frombuffer(bytes(8), _MZ), np.frombuffer(bytes(4), _INTENSITY)  # read-only, as from the wire
        _, ladders, bins = self._scoring(Scan(2, mz, intensity))
        buffers = self._thread.buffers = self._grown(None, bins, 0)
        query = mz, intensity, 2, 0.0, 0.0, _NO_OFFSET, ladders
        self._search = unchecked(kernel.search, *query, *self._space, *buffers.arguments)
        self._localise = unchecked(localise, mz, intensity, 0, 0.0, False, ladders, self.index.alphabet, buffers.work)
