"""Where on a peptide a variable modification sits.

Each ion that a placing predicts is evidence: for it if a peak is there, the more so the taller the peak stands among
its neighbours, and mildly against it if none is. The ions of one bond depend only on how many modifications lie before
that bond, so the sum over all placings is a forward-backward pass along the peptide.
"""

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import PROTON_DA, SERIES_SHIFT_DA, WATER_DA
from pepstream.engine.chemistry.modifications import Modification, unimod_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.results import Match, Site
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, Scoring
from pepstream.engine.settings import Settings

_WINDOW_MZ = 100.0
# How often a real fragment shows: whole, less phosphoric acid, and less water. The second of a phosphorylated ion
# weighs the same as the third of a bare one, so such a peak says little.
_SEEN, _SEEN_LESS_PHOSPHATE, _SEEN_LESS_WATER = 0.5, 0.3, 0.1
_SEEN_AT_HIGHER_CHARGE = 0.4  # relative to charge 1
_STRONGEST_BOND = 10.0  # one bond's ions are not independent: cap their log likelihood ratio


def localise(scan: Scan, match: Match, settings: Settings, scoring: Scoring) -> tuple[Site, ...]:
    """The probability of each site, for each kind of modification that could sit elsewhere on the peptide.

    A kind's probabilities add up to the number of times that the peptide carries it. Other kinds stay in place.
    """
    peptide = Peptide.parse(match.proforma)
    extra_da = np.subtract(peptide.shifts_da, Peptide.with_fixed(match.peptide, settings.fixed_mod).shifts_da)
    sites: list[Site] = []
    for modification in settings.variable_mod:
        fits = np.array([modification.fits(letter) for letter in match.peptide])
        carries = fits & (np.abs(extra_da - modification.mass_da) < 1e-3)
        free = carries | fits & (np.abs(extra_da) < 1e-3)
        if 0 < (count := int(carries.sum())) < free.sum():
            bare_da = peptide.residue_masses_da - carries * modification.mass_da
            evidence = _bond_evidence(scan, match, bare_da, modification, count, scoring)
            chances = _site_probabilities(evidence, free.tolist())
            sites += [(i + 1, _name(modification), chances[i]) for i in np.flatnonzero(free).tolist()]
    return tuple(sorted(sites))


def _name(modification: Modification) -> str:
    known = unimod_of(modification.mass_da)
    return known.name if known else f"{modification.mass_da:+.4f}"


def _bond_evidence(
    scan: Scan, match: Match, bare_da: Doubles, modification: Modification, count: int, scoring: Scoring
) -> Doubles:
    """[bond, modifications before it]: the likelihood of the spectrum, relative to the bond's likeliest."""
    before = np.arange(count + 1)
    prefix_da = np.cumsum(bare_da)[:-1, None] + before * modification.mass_da
    suffix_da = bare_da.sum() + count * modification.mass_da - prefix_da
    labile = np.cumsum([letter in "ST" and _name(modification) == "Phospho" for letter in match.peptide])[:, None]
    masses, seen = [], []
    for series in scoring.ions:
        leading = series in "bc"
        whole_da = (prefix_da if leading else suffix_da) + SERIES_SHIFT_DA[series]
        masses.append(whole_da)
        seen.append(np.full(whole_da.shape, _SEEN))
        if series in "by" and labile[-1]:  # only collisions shake phosphate off, and only from S and T
            loses = (before * labile[:-1] if leading else (count - before) * (labile[-1] - labile[:-1])) > 0
            masses.append(whole_da - WATER_DA - loses * modification.mass_da)
            seen.append(np.where(loses, _SEEN_LESS_PHOSPHATE, _SEEN_LESS_WATER))
    charges = np.arange(1, min(max(match.charge - 1, 1), HIGHEST_FRAGMENT_CHARGE) + 1)[:, None, None, None]
    chance_seen = np.array(seen) * np.where(charges > 1, _SEEN_AT_HIGHER_CHARGE, 1)
    odds = _peak_odds(scan, np.array(masses) / charges + PROTON_DA, scoring.tolerance_mz)
    evidence = np.log(1 - chance_seen + chance_seen * odds).sum(axis=(0, 1))
    return np.asarray(np.exp(np.maximum(evidence - evidence.max(axis=1, keepdims=True), -_STRONGEST_BOND)))


def _peak_odds(scan: Scan, ions_mz: Doubles, tolerance_mz: float) -> Doubles:
    """How much likelier the peak at each m/z is for a real ion than by chance: 0 if none, 1 beyond what was recorded.

    A real ion is the r-th tallest of its window, from 0, with probability 3 / ((r + 3)(r + 4)).
    """
    window = scan.mz // _WINDOW_MZ
    rank = np.empty(len(window))
    rank[np.lexsort((-scan.intensity, window))] = np.arange(len(window)) - window.searchsorted(window)
    odds = (scan.intensity > 0) * 3 / ((rank + 3) * (rank + 4)) * _WINDOW_MZ / (2 * tolerance_mz)
    above = scan.mz.searchsorted(ions_mz).clip(1, len(window) - 1)
    found = np.maximum(*(odds[i] * (np.abs(scan.mz[i] - ions_mz) <= tolerance_mz) for i in (above - 1, above)))
    return np.where((scan.mz[0] - tolerance_mz <= ions_mz) & (ions_mz <= scan.mz[-1] + tolerance_mz), found, 1.0)


def _site_probabilities(evidence: Doubles, free: list[bool]) -> list[float]:
    count = evidence.shape[1] - 1
    weights = [*evidence.tolist(), [0.0] * count + [1.0]]  # after the last residue all must be placed
    forward = [[1.0] + [0.0] * count]  # [i][c]: the weight of placing c among the first i residues
    for can, weight in zip(free, weights, strict=True):
        last = forward[-1]
        forward.append([(last[c] + (last[c - 1] if can and c else 0.0)) * weight[c] for c in range(count + 1)])
    chances, behind = [], [1.0] * (count + 1)
    for i in reversed(range(len(free))):
        rest = [*(weight * after for weight, after in zip(weights[i], behind, strict=True)), 0.0]
        placed_here = free[i] * sum(forward[i][c] * rest[c + 1] for c in range(count))
        chances.append(min(1.0, placed_here / forward[-1][count]))
        behind = [rest[c] + free[i] * rest[c + 1] for c in range(count + 1)]
    return chances[::-1]
