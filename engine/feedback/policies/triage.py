"""Of the ions in each MS1 scan, ask for those that are likeliest to be peptides of proteins still unknown."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.feedback.policies.forecast import AT_ONCE, lag_s
from pepstream.engine.feedback.policy import Burst, Policy, slices
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.results import Decision, Result
from pepstream.engine.spectra.matching import all_pairs
from pepstream.engine.text.options import between

# By the peptides that a protein has so far: the chance that another of its peptides shows in MS1, and its worth.
_VISIBLE = np.array([0.025, 0.08, 0.2, 0.3, 0.4, 0.5, 0.6])
_WORTH = np.array([1.0, 0.15, 0, 0, 0, 0, 0])
_MISSED_CLEAVAGE, _MODIFIED, _SECOND_CHARGE, _ODD_CHARGE, _UNTIMED = 0.2, 0.2, 0.4, 0.03, 0.3  # factors on that chance
_STRANGER = 0.01  # the weight of all that the catalogue lacks
_LEAST_WORTH = 0.03
_UNIDENTIFIED = 0.1  # the factor on an ion that an earlier run left unidentified

_RISING_PER_S = 1.25  # an ion that grows faster will give a better spectrum later
_AGAIN, _REMEMBERED_S = 1.5, 20.0  # how much an ion must have grown to be tried again, and for how long that holds
_SYSTEMATIC = 0.15  # the part of a mass error's variance that does not average out
_UNCALIBRATED_PPM = 4.0
_SECOND_ISOTOPE_DA = 1200.0  # instruments take some heavier ions by their second peak
_ROWS_AT_ONCE, _PAIRS_AT_ONCE = 600, 4000
_PRIORITY = 0.5  # below the user's targets
_LOWEST_CHARGE, _HIGHEST_CHARGE = 2, 4


class _Ions:
    """The envelopes of an MS1 scan that have a peptide's charge."""

    def __init__(self, scan: ScanEnvelopes) -> None:
        charge = scan.envelopes["charge"]
        rows = scan.envelopes[(charge >= _LOWEST_CHARGE) & (charge <= _HIGHEST_CHARGE)]
        self.rt_s, self.faims_v, self.number = scan.rt_s or 0.0, scan.faims_v, scan.number
        self.mobility = rows["mobility"]  # 0 where there is none
        self.mz, self.intensity, self.growth = (rows[name].astype(float) for name in ("mz", "height", "growth"))
        self.charge, self.scans = rows["charge"].astype(np.int64), rows["scans"].astype(np.int64)

    def at(self, mz: Doubles, charge: Ints, ppm: float) -> tuple[Ints, Ints]:
        """The indices, here and in the arrays given, of all pairs of one charge that lie within `ppm`."""
        order = mz.argsort()
        own, others = all_pairs(mz[order], self.mz, self.mz * ppm * 1e-6)
        alike = self.charge[own] == charge[order[others]]
        return own[alike], order[others[alike]]


class Triage(Policy):
    """It only includes, so the instrument spends what time is left as it would have. A decoy has the mass and the
    composition of its target, so it is favoured as much, and the competition stays fair."""

    name = "triage"

    @dataclass(frozen=True)
    class Options:
        ions: int = between(1, 1000, 10)
        error_ppm: float = between(0.1, 20, 1.5)
        seconds: float = between(0.5, 60, 3.0)

    @classmethod
    def prepare(cls, options: Options, setup: Setup) -> Options:
        setup.catalogue  # noqa: B018  (made now, so that no run waits for it)
        return options

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._catalogue = catalogue = run.setup.catalogue
        self._ppm = 6 * options.error_ppm  # within which two measurements are of one ion
        self._scan: ScanEnvelopes | None = None  # the last that was gone through
        # Time, m/z, charge, the intensity that is worth a new try, and the voltage at which it is (NaN for any).
        self._tried: deque[tuple[float, float, int, float, float]] = deque()
        self._evidence = np.zeros(len(catalogue.names), np.int64)  # by protein, as is the next
        self._strongest = np.zeros(len(catalogue.names))
        self._times_s = np.full(len(catalogue.mass_da), np.nan, np.float32)  # by entry, filled in when needed
        self._charges = np.full((len(catalogue.mass_da), 2), -1, np.int8)
        self._model: object = None
        self.restore(())

    def on_result(self, result: Result) -> Iterable[Decision]:
        match, precursor = result.match, result.scan.precursor
        if match and precursor and self._scan:
            again_at = (
                math.inf if result.identified else _AGAIN * (self.run.precursor_intensity(result.scan) or math.inf)
            )
            faims_v = math.nan if result.identified or result.scan.faims_v is None else result.scan.faims_v
            for mz in (precursor.mz, precursor.mz - ISOTOPE_STEP_DA / match.charge):
                self._tried.append((self.run.now_s, mz, match.charge, again_at, faims_v))
        if match and result.identified:
            self._count(match.proteins[0])
        return ()

    def on_ms1_scan(self) -> Burst:
        if (scan := self.run.tracker.latest) is None or scan is self._scan:
            return
        self._scan, seen = scan, _Ions(scan)
        before = self.run.tracker.recent(scan.faims_v)[-2:][0]
        ready = self._ready(seen, abs(seen.rt_s - (before.rt_s or 0.0)))
        yield None
        ions, entries, weights = self._fits(seen, ready)
        yield None
        yield from self._predict(entries)
        late_s = lag_s(self.run) if self.run.confidence.rt_error_s else 0.0
        for first in range(0, len(ions), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            yield None
            weights[some] *= self._plausibility(seen, ions[some], entries[some], late_s)
        gains = weights * _WORTH[self._evidence[self._catalogue.protein[entries]]]
        worth = np.bincount(ions, gains, len(seen.mz)) / (np.bincount(ions, weights, len(seen.mz)) + _STRANGER)
        yield None
        unidentified = np.zeros(len(worth), bool)
        for rows in slices(list(self.run.tables.exclusion.by_peptide.get(None, {}).values()), _ROWS_AT_ONCE):
            unidentified[self._under(rows, seen)] = True
            yield None
        worth[unidentified] *= _UNIDENTIFIED
        for ion in np.argsort(-worth)[: self.options.ions].tolist():
            if worth[ion] > _LEAST_WORTH:
                own = np.flatnonzero(ions == ion)
                yield from self._include(seen, ion, entries[own[gains[own].argmax()]])

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        self._count(sighting.match.proteins[0])
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        for protein in self.run.proteins:
            self._count(protein)

    def _count(self, protein: str) -> None:
        if (number := self._catalogue.numbers.get(protein)) is not None:
            self._evidence[number] = min(self.run.evidence(protein), len(_VISIBLE) - 1)
            self._strongest[number] = self.run.intensity.get(protein, 0.0)

    def _ready(self, seen: _Ions, interval_s: float) -> Ints:
        """The ions that were seen before, have stopped rising, and have not been fragmented at about this intensity."""
        ready = np.log(seen.growth) < math.log(_RISING_PER_S) * max(interval_s, 0.5)
        while self._tried and abs(seen.rt_s - self._tried[0][0]) > _REMEMBERED_S:
            self._tried.popleft()
        if self._tried:
            _, mz, charge, again_at, faims_v = map(np.array, zip(*self._tried, strict=True))
            ions, tries = seen.at(mz, charge, self._ppm / 2)
            here = np.isnan(faims_v[tries]) | (faims_v[tries] == seen.faims_v)
            ready[ions[here & (seen.intensity[ions] < again_at[tries])]] = False
        return np.flatnonzero(ready)

    def _fits(self, seen: _Ions, ready: Ints) -> tuple[Ints, Ints, Doubles]:
        """Pairs of an ion and an entry of the catalogue, and how well their masses agree."""
        offset_ppm = self.run.confidence.mass_offset_ppm(self.run.now_s)
        masses_da = (seen.mz[ready] / (1 + (offset_ppm or 0.0) * 1e-6) - PROTON_DA) * seen.charge[ready]
        error_ppm = math.hypot(self.options.error_ppm, _UNCALIBRATED_PPM * (offset_ppm is None))
        places, entries = all_pairs(self._catalogue.mass_da, masses_da, masses_da * 3e-6 * error_ppm)
        ions = ready[places]
        variance = np.ones(len(ions)) if offset_ppm is None else _SYSTEMATIC + (1 - _SYSTEMATIC) / seen.scans[ions]
        errors = (masses_da[places] / self._catalogue.mass_da[entries] - 1) * 1e6 / error_ppm
        return ions, entries, np.exp(-0.5 * errors**2 / variance) / np.sqrt(variance)

    def _predict(self, entries: Ints) -> Iterator[None]:
        confidence, catalogue = self.run.confidence, self._catalogue
        for some in _slices(entries[self._charges[entries, 0] < 0]):
            charges = map(likely_charges, catalogue.peptides(some), catalogue.mass_da[some].tolist())
            self._charges[some] = [[*each, 0, 0][:2] for each in charges]
            yield None
        if self._model is not confidence.model:
            self._model = confidence.model
            self._times_s[:] = np.nan
        for some in _slices(entries[np.isnan(self._times_s[entries])]):
            if (times_s := confidence.predict_rts_s(catalogue.peptides(some))) is None:
                return
            self._times_s[some] = times_s
            yield None

    def _plausibility(self, seen: _Ions, ions: Ints, entries: Ints, late_s: float) -> Doubles:
        """How likely each entry is to show now, in its ion's charge and at its ion's intensity."""
        proteins = self._catalogue.protein[entries]
        chance: Doubles = _VISIBLE[self._evidence[proteins]]
        chance[self._catalogue.missed[entries]] *= _MISSED_CLEAVAGE
        chance[self._catalogue.modified[entries]] *= _MODIFIED
        first, second = seen.charge[ions] == self._charges[entries].T
        chance *= np.where(first, 1, np.where(second, _SECOND_CHARGE, _ODD_CHARGE))
        headroom = self._strongest[proteins] / seen.intensity[ions]  # a faint protein gives no strong ion
        chance *= np.where(headroom > 0, np.sqrt(headroom).clip(0.2, 3), 1)
        if error_s := self.run.confidence.rt_error_s:
            deviations = (self._times_s[entries] + late_s - seen.rt_s) / error_s
            chance *= np.nan_to_num((1 + deviations**2 / 6) ** -3.5, nan=_UNTIMED)  # Student's t: errors have tails
            return chance
        return chance * _UNTIMED

    def _under(self, rows: Sequence[Decision], seen: _Ions) -> Ints:
        """The ions that these exclusions cover. Those of earlier runs' unidentified ions name no peptide."""
        now_s = self.run.now_s
        rows = [row for row in rows if row.rt_start_s <= seen.rt_s and row.rt_end_s >= now_s]
        mz, charge = np.array([row.mz for row in rows]), np.array([row.charge for row in rows])
        return seen.at(mz, charge, self._ppm / 2)[0]

    def _include(self, seen: _Ions, ion: int, entry: int) -> Iterator[Decision]:
        mz, charge, mobility = seen.mz.item(ion), seen.charge.item(ion), seen.mobility.item(ion) or None
        catalogue, now_s = self._catalogue, self.run.now_s
        (peptide,), protein = catalogue.peptides(np.array([entry])), catalogue.names[catalogue.protein[entry]]
        reason = f"{self.name}: fits a protein with {'one' if self.run.evidence(protein) else 'no'} peptide"
        for isotope in range(1 + (mz * charge > _SECOND_ISOTOPE_DA)):
            peak_mz, end_s = mz + isotope * ISOTOPE_STEP_DA / charge, now_s + self.options.seconds
            row = Decision("include", peak_mz, charge, self._ppm, now_s, end_s, reason, peptide, protein, _PRIORITY)
            row.faims_v, row.ion_mobility, row.parent = seen.faims_v, mobility, seen.number
            yield row


def _slices(entries: Ints) -> Iterator[Ints]:
    return (entries[first : first + AT_ONCE] for first in range(0, len(entries), AT_ONCE))
