"""What an MS2 scan isolated, besides the ion of its first match."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mass_of
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import HIGHEST_CHARGE, Settings

_MOST_ENVELOPES, _MOST_LONE_PEAKS = 8, 2  # of one isolation window
_SAME_ION_PPM = 20


class Ion(NamedTuple):
    """One that was isolated. The last three values are its ION_FEATURES."""

    mz: float  # monoisotopic
    charge: int
    share: float  # 0 if no MS1 scan shows it
    fit: float  # 0 without an envelope
    selected: bool

    def is_of(self, match: Match) -> bool:
        """Whether the match was made for this ion, be it from another of its isotopes."""
        if self.charge != match.charge:
            return False
        measured_da = match.mass_da * (1 + match.ppm * 1e-6)
        apart_da = mass_of(self.mz, self.charge) - measured_da
        isotope = min(max(round(apart_da / ISOTOPE_STEP_DA), min(match.isotope, 0)), max(match.isotope, 0))
        return abs(apart_da - isotope * ISOTOPE_STEP_DA) < _SAME_ION_PPM * 1e-6 * measured_da


@dataclass(frozen=True, slots=True)
class Window:
    """All that the search for a scan's further peptides depends on. Any thread or process may have it."""

    scan: Scan
    first: Match
    ms1: ScanEnvelopes | None  # the scan in which its precursor was selected

    @classmethod
    def of(cls, result: Result, tracker: FeatureTracker, settings: Settings) -> Self | None:
        """None if there is nothing more to search for. `tracker` has had the run's scans up to this one."""
        if result.match is None or settings.chimeric is False or settings.scoring != "xcorr":
            return None
        ms1 = tracker.preceding(result.scan)
        wanted = ms1 or settings.chimeric or result.scan.further_precursors
        return cls(result.scan, result.match, ms1) if wanted else None

    def blind_charges(self, settings: Settings) -> tuple[int, ...]:
        """A blind search at 3+ costs three times as much as at 2+ and finds less, so with MS1 lone peaks stand in."""
        return (2,) if self.ms1 and 2 in settings.charges else settings.charges

    def ions(self, settings: Settings) -> list[Ion]:
        """Those that can be searched. The ones that the instrument meant to isolate come first, then the strongest."""
        scan, ions = self.scan, self._envelopes(self.scan)
        charges = [charge for charge in settings.charges if charge not in self.blind_charges(settings)]
        lone = self.ms1.lone_peaks(scan)[:_MOST_LONE_PEAKS] if self.ms1 else []
        ions += [Ion(mz, charge, share, 0.0, False) for mz, share in lone for charge in charges]
        for precursor in scan.further_precursors:
            seen = self._envelopes(replace(scan, precursor=precursor))
            ions += seen + [ion for ion in _listed(precursor, settings) if not any(_same(ion, each) for each in seen)]
        lowest, highest = settings.mass_range
        usable = [
            ion
            for ion in ions
            if 0 < ion.charge <= HIGHEST_CHARGE
            and lowest <= mass_of(ion.mz, ion.charge) + PROTON_DA <= highest
            and not ion.is_of(self.first)
        ]
        return sorted(usable, key=lambda ion: (not ion.selected, -ion.share))

    def _envelopes(self, scan: Scan) -> list[Ion]:
        found = self.ms1.isolated(scan) if self.ms1 else []
        kept = [each for place, each in enumerate(found) if place < _MOST_ENVELOPES or each.selected]
        return [Ion(each.mz, each.charge, each.share, each.fit, each.selected) for each in kept]


def _listed(precursor: Precursor, settings: Settings) -> list[Ion]:
    """A further precursor of a multiplexed scan, at each charge that it may have."""
    charges = (precursor.charge,) if precursor.charge else precursor.possible_charges or settings.charges
    return [Ion(precursor.mz, charge, 0.0, 0.0, True) for charge in charges]


def _same(one: Ion, other: Ion) -> bool:
    return one.charge == other.charge and abs(one.mz - other.mz) < _SAME_ION_PPM * 1e-6 * one.mz
