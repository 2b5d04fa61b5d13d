"""What happens when two modifications meet on one site.

The search only ever adds masses. So a modification that takes the place of a fixed one, as an acetyl group takes that
of a label on lysine, is searched as the difference of the two.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.unimod import unimod_at

Modifications = tuple[Modification, ...]

_SAME_DA = 0.005  # as in C+57.02
# After these the site still has an amine or a thiol for a reagent, or they sit on another atom. ^ is the N terminus.
_LEAVES_ROOM = {
    "Methyl": "KC^",
    "Methyl:2H(3)": "K^",
    "Methyl:2H(3)13C(1)": "K^",
    "Oxidation": "KC",
    "Sulfide": "C",
    **dict.fromkeys(("GG", "LRGG", "QQQTGG", "QEQTGG"), "K^"),
}


def in_force(fixed: Modifications, variable: Modifications) -> tuple[Modifications, Modifications]:
    """The fixed and the variable modifications as they are searched. Given its own result, it changes nothing."""
    fixed, variable = (tuple(each.alone() for each in given) for given in (fixed, variable))
    kept: list[Modification] = []
    for each in fixed:  # what is also variable is not fixed, and what is fixed twice is there once
        kept += _without(each, [*variable, *kept])
    general = [each for each in kept if not each.on_some_termini]
    fixed = tuple(part for each in kept for part in (_over(each, general) if each.on_some_termini else [each]))
    return fixed, tuple(dict.fromkeys(part for each in variable for part in _over(each, fixed)))


def describe(fixed: Modifications, variable: Modifications) -> str:
    """The modifications in force, for people."""

    def told(each: Modification, others: Sequence[Modification]) -> str:
        under = [other for other in others if other.meets(each)]
        gone = [other for other in under if not other.is_isotopic] if each.replaced_da else []
        text = each.description
        if each.replaced_da:
            text += f" in place of {' and '.join(dict.fromkeys(other.name for other in gone)) or 'the fixed one'}"
        if stay := [other.name for other in under if other not in gone]:
            text += f" on top of {' and '.join(dict.fromkeys(stay))}"
        return text

    always = ", ".join(told(each, fixed[:i]) for i, each in enumerate(fixed))
    return f"fixed: {always or 'none'}; variable: {', '.join(told(each, fixed) for each in variable) or 'none'}"


def doubts(fixed: Modifications, variable: Modifications) -> Iterator[str]:
    """Warnings of masses that add up on a site where the user may not have meant them to."""
    for first, second in combinations(fixed, 2):
        if first.meets(second) and not any(each.is_isotopic or each.meeting for each in (first, second)):
            yield (
                f"the fixed {first.description} and {second.description} add up on one site; "
                "if a site has only one of them, make one variable"
            )
    for each in variable:
        under = [other for other in fixed if other.meets(each) and not other.is_isotopic]
        # A negative mass is a difference, which the user has worked out.
        if under and each.mass_da > 0 and not (each.meeting or each.is_isotopic):
            yield (
                f"{each.description} is added on top of the fixed {under[0].name}; write {each},replaces "
                f"if it takes its place, or {each},adds if this is meant"
            )


def _without(fixed: Modification, others: Sequence[Modification]) -> list[Modification]:
    """What is left of its sites beside others of the same mass."""
    same = [each for each in others if abs(each.mass_da - fixed.mass_da) < _SAME_DA and each.meeting != "adds"]
    letters = fixed.residues or "".join(RESIDUE_DA)
    left = "".join(letter for letter in letters if not any(each.fits(letter, fixed.terminus) for each in same))
    return [fixed] if left == letters else [replace(fixed, residues=left)] if left else []


def _over(modification: Modification, fixed: Sequence[Modification]) -> list[Modification]:
    """One part for each mass that it replaces."""
    parts: dict[float, str] = {}
    for letter in modification.residues or RESIDUE_DA:
        replaced_da = round(sum(each.mass_da for each in fixed if _replaces(modification, each, letter)), 6)
        parts[replaced_da] = parts.get(replaced_da, "") + letter
    return [
        part.in_place_of(replaced_da) if replaced_da else part
        for replaced_da, letters in parts.items()
        for part in [replace(modification, residues=letters) if len(parts) > 1 else modification]
        if abs(modification.mass_da - replaced_da) >= _SAME_DA or not replaced_da
    ]


def _replaces(new: Modification, fixed: Modification, letter: str) -> bool:
    entry = unimod_at(new.mass_da, letter, new.terminus)
    if new.meeting == "adds" or fixed.is_isotopic:
        return False
    if entry and entry.name == "Pyro-carbamidomethyl" and fixed.fits(letter):
        return True  # Unimod counts its mass from the free cysteine
    if not fixed.fits(letter, new.terminus):
        return False
    if new.meeting == "replaces":
        return True
    site = "^" if new.terminus.endswith("nterm") else letter
    return entry is not None and not new.is_isotopic and site not in _LEAVES_ROOM.get(entry.name, "")
