"""Which of a library's peptides a search can find, and in which proteins."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bools, Bytes
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.settings import Settings

_PREFIX = 6  # residues, of five bits each
_SIEVE = 2**22 - 3
_ROUNDING_DA = 2e-3


def proteins_of(sequences: Sequence[str], proteome: Proteome) -> list[tuple[int, ...]]:
    """The numbers of the proteins that hold each sequence, with I and L taken as one."""
    text = proteome.text.tobytes().replace(b"I", b"L")
    wanted = {each: fold_isoleucine(each).encode() for each in sequences}
    by_prefix: dict[bytes, list[bytes]] = {}
    starts: dict[bytes, list[int]] = {}
    for each in set(wanted.values()):
        starts[each] = [] if len(each) >= _PREFIX else [found.start() for found in re.finditer(each, text)]
        if len(each) >= _PREFIX:
            by_prefix.setdefault(each[:_PREFIX], []).append(each)
    sieve = np.zeros(_SIEVE, bool)
    sieve[_codes(np.frombuffer(b"".join(by_prefix), np.uint8))[::_PREFIX]] = True
    for start in np.flatnonzero(sieve[_codes(np.frombuffer(text, np.uint8))]).tolist():
        for each in by_prefix.get(text[start : start + _PREFIX], ()):
            if text.startswith(each, start):
                starts[each].append(start)
    numbers = iter((proteome.starts.searchsorted([k for own in starts.values() for k in own], "right") - 1).tolist())
    holders = {each: tuple(dict.fromkeys(next(numbers) for _ in own)) for each, own in starts.items()}
    return [holders[wanted[each]] for each in sequences]


def are_searched(peptides: Sequence[Peptide], settings: Settings) -> Bools:
    """Whether every site of each has the search's fixed modifications, and at most one of its variable ones."""

    @cache
    def allowed(letter: str, terminus: str, shift_da: float) -> bool:
        for end in (terminus, f"protein-{terminus}") if terminus else ("",):
            rest_da = shift_da - sum(each.mass_da for each in settings.fixed_mod if each.fits(letter, end))
            choices = (0.0, *(each.mass_da for each in settings.variable_mod if each.fits(letter, end)))
            if any(abs(rest_da - each) < _ROUNDING_DA for each in choices):
                return True
        return False

    @cache
    def on_residue(letter: str, shift_da: float) -> bool:
        return allowed(letter, "", shift_da)

    return np.array(
        [
            allowed(each.sequence[0], "nterm", each.nterm_da)
            and allowed(each.sequence[-1], "cterm", each.cterm_da)
            and all(map(on_residue, each.sequence, each.shifts_da))
            for each in peptides
        ],
        bool,
    )


def _codes(text: Bytes) -> NDArray[np.int32]:
    """A number below _SIEVE for the prefix that starts at each place."""
    count = max(len(text) - _PREFIX + 1, 0)
    codes = np.zeros(count, np.int32)
    for place in range(_PREFIX):
        codes <<= 5
        codes |= text[place : place + count] & 31
    codes %= _SIEVE
    return codes
