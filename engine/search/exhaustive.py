"""The Python side of the search kernel: its arguments, and its answer as a Match."""

from typing import Any

import msgpack
import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.compiled.kernels import Records, unchecked
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.cache import Index
from pepstream.engine.results import Match, Site
from pepstream.engine.scan import Scan
from pepstream.engine.search import kernel
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.buffers import Buffers
from pepstream.engine.search.cost import ADVICE, MOST_CANDIDATES
from pepstream.engine.search.listing import list_forms
from pepstream.engine.search.localisation import localise
from pepstream.engine.search.packing import name_table
from pepstream.engine.search.precursor import INTERRUPTED, Skipped
from pepstream.engine.search.workspace import make_combinations, make_scoring, table_bins
from pepstream.engine.settings import Settings

_NO_OFFSET = np.zeros(1)
_USUAL_PEAKS = 4096
_DOUBLE, _FLOAT = np.dtype(np.float64), np.dtype(np.float32)


class ExhaustiveSearch:
    """Scores every candidate of an index. Threads may share one."""

    def __init__(self, proteome: Proteome, settings: Settings, index: Index) -> None:
        self.settings, self.index, self.combinations = settings, index, make_combinations(settings)
        listing, (names, self._name_starts) = list_forms(index, self.combinations), name_table(proteome.names)
        self._limit = np.array([MOST_CANDIDATES])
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
            self._limit,
        )
        self._isotope_offsets_da = np.array(settings.isotopes[::-1]) * ISOTOPE_STEP_DA
        mods = enumerate(settings.variable_mod)
        self._movable = [(kind, each.mass_da, each.name) for kind, each in mods if not each.terminus]
        self._scorings: dict[tuple[str | None, str | None], tuple[Scoring, Records, int]] = {}
        self._idle: list[Buffers] = []  # as many as there have been searches at once
        self._compile()

    def scoring_for(self, scan: Scan) -> Scoring:
        return self._scoring(scan)[0]

    def best(self, scan: Scan, charge: int, mass_da: float, window_da: float | None = None) -> Match | None:
        """The best match at one charge: by the settings' tolerance and isotopes, or else within `window_da`."""
        _, ladders, bins = self._scorings.get((scan.analyzer, scan.activation)) or self._scoring(scan)
        mz, intensity = np.ascontiguousarray(scan.mz, _DOUBLE), np.ascontiguousarray(scan.intensity, _FLOAT)
        if len(mz) != len(intensity):
            raise ValueError(f"the scan has {len(mz)} m/z values and {len(intensity)} intensities")
        offsets_da = _NO_OFFSET
        if window_da is None:
            window_da, offsets_da = self.settings.precursor_tol.da_at(mass_da + PROTON_DA), self._isotope_offsets_da
        try:
            buffers = self._idle.pop()
        except IndexError:
            buffers = Buffers(self._name_starts, bins, _USUAL_PEAKS)
        if buffers.bins < bins or buffers.peaks < len(mz):
            buffers = Buffers(self._name_starts, max(bins, buffers.bins), max(2 * len(mz), buffers.peaks))

        size, mods = self._search(
            mz, intensity, charge, mass_da, window_da, offsets_da, ladders, *self._space, *buffers.arguments
        )
        if size < 0:
            raise Skipped(INTERRUPTED) if self._limit[0] < 0 else Skipped("too many candidates", ADVICE)
        match = None
        if size:
            match = Match(*msgpack.unpackb(buffers.answer[:size], use_list=False))
            match.features = buffers.features.copy()
            if mods:
                match.sites = self._sites(mz, intensity, ladders, buffers, len(match.peptide))
        self._idle.append(buffers)
        return match

    def interrupt(self) -> None:
        self._limit[0] = -1

    def _sites(
        self, mz: Doubles, intensity: Floats, ladders: Records, buffers: Buffers, length: int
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

    def _compile(self) -> None:
        mz, intensity = np.frombuffer(bytes(8), _DOUBLE), np.frombuffer(bytes(4), _FLOAT)  # read-only, so any will do
        _, ladders, bins = self._scoring(Scan(2, mz, intensity))
        self._idle.append(buffers := Buffers(self._name_starts, bins, _USUAL_PEAKS))
        query = mz, intensity, 2, 0.0, 0.0, _NO_OFFSET, ladders
        self._search = unchecked(kernel.search, *query, *self._space, *buffers.arguments)
        self._localise = unchecked(localise, mz, intensity, 0, 0.0, False, ladders, self.index.alphabet, buffers.work)
