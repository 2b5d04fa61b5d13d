"""Where on a peptide a variable modification sits.

Each ion that a positional isomer predicts is evidence: for it if a peak is there, the more so the taller the peak
stands among its neighbours, and mildly against it if none is. The ions of one bond depend only on how many
modifications lie before that bond, so the sum over all isomers is a forward-backward pass along the peptide.
"""

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import PROTON_DA, WATER_DA
from pepstream.engine.compiled.kernels import Record, Records, kernel, record_type, step, unsigned
from pepstream.engine.settings import LONGEST_PEPTIDE, MOST_VARIABLE_MODS

_WINDOW_MZ = 100.0
# How often a real fragment shows: whole, less phosphoric acid, and less water. The second of a phosphorylated ion
# weighs the same as the third of a bare one, so such a peak says little.
_SEEN, _SEEN_LESS_PHOSPHATE, _SEEN_LESS_WATER = 0.5, 0.3, 0.1
_SEEN_AT_HIGHER_CHARGE = 0.4  # relative to charge 1
_WEAKEST_BOND = 5e-5  # one bond's ions are not independent, so they never rule an isomer out altogether
_SERINE, _THREONINE = b"ST"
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
    is_phosphate: bool,
    scorings: Records,
    spaces: Records,
    scratches: Records,
) -> bool:
    """Weigh the places of one kind of modification on the peptidoform that the search has just found best.

    False if it has no choice of places. Otherwise `site_chance` has each residue's probability, -1 where it cannot
    sit. They add up to the number of times that the peptidoform carries it; other kinds stay where they are.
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
        labile += is_phosphate and letter in (_SERINE, _THREONINE)
        total_da += residue_da[i]
    if count == 0 or free == 0:
        return False

    bare_da, labile_before = 0.0, 0
    for bond in range(length - 1):
        bare_da += residue_da[bond] - shift_da * (sums.site[bond] == _CARRIES)
        labile_before += is_phosphate and alphabet.label[codes[bond + 1], 0] in (_SERINE, _THREONINE)
        likeliest = 0.0
        for before in range(count + 1):
            likelihood = 1.0
            for ladder in range(2 * ranking.ladders):
                charge, series = divmod(ladder, 2 * scoring.series_pairs)
                prefix_da, leading = bare_da + before * shift_da, series % 2 == 0
                ion_da = (prefix_da if leading else total_da - prefix_da) + scoring.series_da[series]
                rarity = _SEEN_AT_HIGHER_CHARGE if charge else 1.0
                likelihood *= _odds(mz, intensity, ion_da / (charge + 1) + PROTON_DA, scoring, _SEEN * rarity)
                if labile and scoring.collisional[series]:  # only collisions shake phosphate off, and only from S and T
                    loses = before * labile_before if leading else (count - before) * (labile - labile_before)
                    ion_da -= WATER_DA + (shift_da if loses else 0.0)
                    seen = _SEEN_LESS_PHOSPHATE if loses else _SEEN_LESS_WATER
                    likelihood *= _odds(mz, intensity, ion_da / (charge + 1) + PROTON_DA, scoring, seen * rarity)
            sums.bond_weight[bond, before], likeliest = likelihood, max(likeliest, likelihood)
        for before in range(count + 1):
            sums.bond_weight[bond, before] = max(sums.bond_weight[bond, before] / likeliest, _WEAKEST_BOND)
    _sum_isomers(length, count, sums)
    return True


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
