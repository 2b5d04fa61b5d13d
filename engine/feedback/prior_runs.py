"""What the earlier runs of a sample fragmented, on one clock."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from statistics import median

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.results import Match, Result

_NEIGHBOURS = 9  # common peptides that give the shift between two runs at one time
_NEAR_MISS = 0.1  # a q-value that deserves another try, for a decoy as for a target


@dataclass(slots=True)
class Known:
    """A modified peptide, or without a `match` an ion that was fragmented in vain."""

    mass_da: float  # without its run's offset
    offset_ppm: float
    first_s: float
    last_s: float
    ions: set[tuple[int, int]]  # charge (0 if unknown) and isotope
    match: Match | None = None
    rank: float = 0.0  # of an ion in vain: the part of its run's others that had more signal


@dataclass
class PriorRuns:
    """Times are those of the first run; each later one is aligned by the peptides that it has in common."""

    peptides: dict[str, Known] = field(default_factory=dict)  # by ProForma
    in_vain: list[Known] = field(default_factory=list)

    @classmethod
    def of(cls, results: Iterable[tuple[str, Result]]) -> "PriorRuns":
        earlier = cls()
        for _, run in groupby(results, key=lambda pair: pair[0]):
            timed = [(each.scan.rt_s, each) for _, each in run if each.scan.level == 2 and each.scan.rt_s is not None]
            earlier._add(sorted(timed, key=lambda pair: pair[0]))
        return earlier

    def _add(self, run: Sequence[tuple[float, Result]]) -> None:
        found = [(rt_s, each.match) for rt_s, each in run if each.identified and each.match]
        if not found:  # a failed run says nothing of its ions
            return
        offset_ppm, misses = median(match.ppm for _, match in found), []
        for time_s, (_, result) in zip(self._aligned([rt_s for rt_s, _ in run], found).tolist(), run, strict=True):
            match, precursor = result.match, result.scan.precursor
            if result.identified and match:
                known = self.peptides.setdefault(
                    match.proforma, Known(match.mass_da, offset_ppm, time_s, time_s, set())
                )
                known.ions.add((match.charge, match.isotope))
                known.last_s = max(known.last_s, time_s)
                if known.match is None or match.evalue < known.match.evalue:
                    known.match = match
            elif precursor and not (result.verdict and result.verdict.q_value <= _NEAR_MISS):
                mass_da = mass_of(precursor.mz / (1 + offset_ppm * 1e-6), precursor.charge or 1)
                known = Known(mass_da, offset_ppm, time_s, time_s, {(precursor.charge or 0, 0)})
                misses.append(((precursor.intensity or 1.0) * (result.scan.injection_ms or 1.0), known))
        for place, (_, known) in enumerate(sorted(misses, key=lambda pair: -pair[0])):
            known.rank = place / len(misses)
            self.in_vain.append(known)

    def _aligned(self, times_s: Sequence[float], found: Sequence[tuple[float, Match]]) -> Doubles:
        firsts = {match.proforma: rt_s for rt_s, match in reversed(found)}
        shifts = sorted(
            (rt_s, self.peptides[key].first_s - rt_s) for key, rt_s in firsts.items() if key in self.peptides
        )
        aligned = np.array(times_s, float)
        if shifts:
            stretches = np.array_split(np.array(shifts), len(shifts) // _NEIGHBOURS + 1)
            aligned += np.interp(aligned, *np.array([np.median(each, axis=0) for each in stretches]).T)
        return aligned
