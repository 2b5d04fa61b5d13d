"""The Unimod entries behind a mass shift. ProForma gives only the sum of all that is on a site."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Protocol

from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.unimod import Unimod, unimod_at

_ROUNDING_DA = 2e-4


class Searched(Protocol):
    """The part of `Settings` that names modifications."""

    @property
    def fixed_mod(self) -> tuple[Modification, ...]: ...

    @property
    def variable_mod(self) -> tuple[Modification, ...]: ...


def name_shift(shift_da: float, residue: str, terminus: str, settings: Searched) -> tuple[Unimod, ...]:
    """The entries that fit a site and add up to its shift, or none if any part of it has no such entry.

    `terminus` is "" for the residue itself, or else "nterm" or "cterm", with "protein-" before it if that is known;
    `residue` is then the one beside it. With SILAC under TMT, K+237.1771 is a Label and TMT6plex.
    """
    return _named(shift_da, residue, terminus, settings.fixed_mod, settings.variable_mod)


@lru_cache(4096)
def _named(
    shift_da: float, residue: str, terminus: str, fixed: tuple[Modification, ...], variable: tuple[Modification, ...]
) -> tuple[Unimod, ...]:
    ends = [terminus, f"protein-{terminus}"] if terminus in ("nterm", "cterm") else [terminus]
    for end in ends:
        for parts in _on_site(residue, end, fixed, variable):
            if parts and abs(sum(each.own_da for each in parts) - shift_da) < _ROUNDING_DA:
                entries = [entry for each in parts if (entry := unimod_at(each.own_da, residue, end))]
                if len(entries) == len(parts):
                    return tuple(entries)
    # A difference such as K-262.1966 under TMTpro has no name, but the sum has one.
    at_protein_end = any(each.terminus == ends[-1] for each in (*fixed, *variable))
    whole = unimod_at(shift_da, residue, ends[-1] if at_protein_end else terminus)
    return (whole,) if whole else ()


def _on_site(
    residue: str, terminus: str, fixed: tuple[Modification, ...], variable: tuple[Modification, ...]
) -> Iterator[list[Modification]]:
    """Each set of modifications that the site can carry."""
    always = [each for each in fixed if each.fits(residue, terminus)]
    for extra in ([], *([each] for each in variable if each.fits(residue, terminus))):
        parts = always + extra
        yield parts  # a stored run may have been searched with all of them added up
        if any(each.replaced_da for each in parts):
            yield [each for each in parts if each.replaced_da or each.is_isotopic]
            yield [each for each in parts if each in extra or each.is_isotopic]
