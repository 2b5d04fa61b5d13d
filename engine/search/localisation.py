"""Where on a peptide a variable modification sits.

Each ion that a positional isomer predicts is evidence: for it if a peak is there, the more so the taller the peak
stands among its neighbours, and mildly against it if none is. The ions of one bond depend only on how many
modifications lie before that bond, so the sum over all isomers is a forward-backward pass along the peptide.

An ion that has lost the whole modification, as a sugar's do, is the same for every isomer and says nothing.
"""

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import PROTON_DA, WATER_DA
from pepstream.engine.compiled.kernels import Record, Records, kernel, record_type, step, unsigned
from pepstream.engine.settings import LONGEST_PEPTIDE, MOST_VARIABLE_MODS

_WINDOW_MZ = 100.0
# How often a real fragment shows: whole, after its modification's neutral loss, and less water. For phosphate, the
# second of a modified ion weighs the same as the third of a bare one, so such a peak says little.
_SEEN, _SEEN_AFTER_LOSS, _SEEN_LESS_WATER = 0.5, 0.3, 0.1
_SEEN_WITH_LABILE = 0.05  # with a modification that collisions take off whole
_SEEN_AT_HIGHER_CHARGE = 0.4  # relative to charge 1
_WEAKEST_BOND = 5e-5  # one bond's ions are not independent, so they never rule an isomer out altogether
_SAME_DA, _SAME_CHANCE = 0.01, 1e-6
NO_CHOICE, STAYED, MOVED = 0, 1, 2
_FREE, _CARRIES = 1, 2  # what a residue is to a modification that could sit on it

LOCALISATION = record_type(
    [
        ("site", "u1", LONGEST_PEPTIDE),
        ("bond_weight", "f8", (LONGEST_PEPTIDE, MOST_VARIABLE_MODS + 2)),  # [bond, modifications before it]
        ("weight_ahead", "f8", (LONGEST_PEPTIDE + 1, MOST_VARIABLE_MODS + 2)),
        ("weight_behind", "f8", MOST_VARIABLE_MODS + 2),
        ("site_chance", "f8", LONGEST_PEPTIDE),
    ]
)


@kernel
def localise(
    mz: Doubles,
    intensity: Floats,
    kind: int,
    shift_da: float,
    loss_da: float,
    losing: int,
    scorings: Records,
    spaces: Records,
    scratches: Records,
) -> int:
    """Weigh the places of one kind of modification on the peptidoform that the search has just found best.

    `losing` has a bit for each letter on which it can lose `loss_da`, with A as bit 1. Unless there is NO_CHOICE,
    `site_chance` gets each residue's probability, -1 where it cannot sit, and the peptidoform has it on the most
    probable ones. They add up to the number of times that it is there; other kinds stay where they are.
    """
    scoring: Record = scorings[0]
    space: Record = spaces[0]
    scratch: Record = scratches[0]
    alphabet, ranking, residue_da, sums = space.alphabet, scratch.ranking, scratch.best.residue_da, scratch.localisation
    codes, length = ranking.codes[ranking.order[0]], ranking.length[ranking.order[0]]
    count = free = labile = 0
    total_da = 0.0
    for i in range(length):
        code, letter = codes[i + 1], alphabet.label[codes[i + 1], 0]
        sums.site[i] = (
            _CARRIES if alphabet.modified[kind, letter] == code else _FREE * (alphabet.modified[kind, code] > 0)
        )
        count, free = count + (sums.site[i] == _CARRIES), free + (sums.site[i] == _FREE)
        labile += losing >> (letter & 31) & 1
        total_da += residue_da[i]
    if count == 0 or free == 0:
        return NO_CHOICE

    bare_da, labile_before = 0.0, 0
    falls_off, takes_water = abs(loss_da - shift_da) < _SAME_DA, abs(loss_da - shift_da - WATER_DA) < _SAME_DA
    for bond in range(length - 1):
        bare_da += residue_da[bond] - shift_da * (sums.site[bond] == _CARRIES)
        labile_before += losing >> (alphabet.label[codes[bond + 1], 0] & 31) & 1
        likeliest = 0.0
        for before in range(count + 1):
            likelihood = 1.0
            for ladder in range(2 * ranking.ladders):
                charge, series = divmod(ladder, 2 * scoring.series_pairs)
                prefix_da, leading = bare_da + before * shift_da, series % 2 == 0
                ion_da = (prefix_da if leading else total_da - prefix_da) + scoring.series_da[series]
                ion_mz, per_da = ion_da / (charge + 1) + PROTON_DA, 1 / (charge + 1)
                rarity, held = _SEEN_AT_HIGHER_CHARGE if charge else 1.0, before if leading else count - before
                shaken = labile and scoring.collisional[series]  # electrons leave a modification on
                loses = held * (labile_before if leading else labile - labile_before)
                if shaken and falls_off:
                    seen = _SEEN_WITH_LABILE * rarity
                    for lost in range(held):  # only a peak counts: that there is none is the rule
                        kept_mz = ion_mz - lost * shift_da * per_da
                        odds = _odds(mz, intensity, kept_mz, scoring, seen)
                        if odds > 1 and not _is_bare_ion(kept_mz, shift_da, length, scoring, scratch):
                            likelihood *= odds
                    continue
                likelihood *= _odds(mz, intensity, ion_mz, scoring, _SEEN * rarity)
                if shaken and loses:
                    likelihood *= _odds(mz, intensity, ion_mz - loss_da * per_da, scoring, _SEEN_AFTER_LOSS * rarity)
                elif shaken and takes_water:
                    likelihood *= _odds(mz, intensity, ion_mz - WATER_DA * per_da, scoring, _SEEN_LESS_WATER * rarity)
            sums.bond_weight[bond, before], likeliest = likelihood, max(likeliest, likelihood)
        for before in range(count + 1):
            sums.bond_weight[bond, before] = max(sums.bond_weight[bond, before] / likeliest, _WEAKEST_BOND)
    _sum_isomers(length, count, sums)

    outcome = STAYED
    while True:
        source, target = _weakest_and_strongest(length, sums)
        if not sums.site_chance[target] > sums.site_chance[source] + _SAME_CHANCE:
            return outcome
        codes[source + 1] = alphabet.label[codes[source + 1], 0]
        codes[target + 1] = alphabet.modified[kind, codes[target + 1]]
        residue_da[source] -= shift_da
        residue_da[target] += shift_da
        sums.site[source], sums.site[target], outcome = _FREE, _CARRIES, MOVED


@step
def _is_bare_ion(ion_mz: float, shift_da: float, length: int, scoring: Record, scratch: Record) -> bool:
    """Whether a fragment of the peptide without the modification could give the same peak."""
    residue_da, site = scratch.best.residue_da, scratch.localisation.site
    total_da = prefix_da = 0.0
    for i in range(length):
        total_da += residue_da[i] - shift_da * (site[i] == _CARRIES)
    for i in range(length):
        for ladder in range(2 * scratch.ranking.ladders):
            charge, series = divmod(ladder, 2 * scoring.series_pairs)
            ion_da = (prefix_da if series % 2 == 0 else total_da - prefix_da) + scoring.series_da[series]
            if abs(ion_da / (charge + 1) + PROTON_DA - ion_mz) < 2 * scoring.tolerance_mz:
                return True
        prefix_da += residue_da[i] - shift_da * (site[i] == _CARRIES)
    return False


@step
def _weakest_and_strongest(length: int, sums: Record) -> tuple[int, int]:
    """The least probable of the residues that carry the modification, and the most probable of those that do not."""
    source = target = -1
    for i in range(length):
        if sums.site[i] == _CARRIES and (source < 0 or sums.site_chance[i] < sums.site_chance[source]):
            source = i
        if sums.site[i] == _FREE and (target < 0 or sums.site_chance[i] > sums.site_chance[target]):
            target = i
    return source, target


@step
def _odds(mz: Doubles, intensity: Floats, ion_mz: float, scoring: Record, seen: float) -> float:
    """How much likelier the spectrum is with this ion than without. Beyond what was recorded it says nothing.

    A real ion is the r-th tallest peak of its window, from 0, with probability 3 / ((r + 3)(r + 4)).
    """
    low_mz, high_mz = ion_mz - scoring.tolerance_mz, ion_mz + scoring.tolerance_mz
    if high_mz < mz[0] or low_mz > mz[len(mz) - 1]:
        return 1.0
    height, rank = 0.0, 0
    for i in range(_first_above(mz, low_mz), len(mz)):
        if mz[i] > high_mz:
            break
        height = max(height, intensity[i])
    if not height > 0:
        return 1 - seen
    for i in range(_first_above(mz, ion_mz - _WINDOW_MZ / 2), _first_above(mz, ion_mz + _WINDOW_MZ / 2)):
        rank += intensity[unsigned(i)] > height
    return float(1 - seen + seen * 3 / ((rank + 3) * (rank + 4)) * _WINDOW_MZ / (high_mz - low_mz))


@step
def _first_above(mz: Doubles, limit_mz: float) -> int:
    low, size = 0, len(mz) + 1
    while size > 1:
        half = size >> 1
        low += half * (mz[unsigned(low + half - 1)] < limit_mz)
        size -= half
    return low


@step
def _sum_isomers(length: int, count: int, sums: Record) -> None:
    weight, ahead, behind = sums.bond_weight, sums.weight_ahead, sums.weight_behind
    for c in range(count + 2):
        weight[length - 1, c] = c == count  # after the last residue all must be placed
        ahead[0, c], behind[c] = c == 0, c <= count
    for i in range(length):  # ahead[i, c] is the weight of placing c among the first i residues
        for c in range(count + 1):
            ahead[i + 1, c] = (ahead[i, c] + (ahead[i, c - 1] if c and sums.site[i] else 0.0)) * weight[i, c]
    for i in range(length - 1, -1, -1):
        here = 0.0
        for c in range(count + 1):
            placed = weight[i, c + 1] * behind[c + 1] if sums.site[i] and c < count else 0.0
            here += ahead[i, c] * placed
            behind[c] = weight[i, c] * behind[c] + placed
        sums.site_chance[i] = min(here / ahead[length, count], 1.0) if sums.site[i] else -1.0
