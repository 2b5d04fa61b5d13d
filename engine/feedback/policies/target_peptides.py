"""The peptidoform that a row of a target list means: as other programs spell it, and as its m/z shows it."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.unimod import UNIMOD
from pepstream.engine.settings import Settings

_ROUND_BRACKETS = re.compile(r"(\[(?:[^\[\]]|\[[^\[\]]*\])*+\])|\(((?:[^()]|\([^()]*\))*+)\)|([a-z]+)")
_ROUNDED = re.compile(r"([A-Z]?)\[([+-]\d+(?:\.(\d{1,2}))?)\]")


def read_peptide(text: str, settings: Settings) -> Peptide:
    """ProForma stands as it is. A plain sequence gets the search's fixed modifications, and so do the spellings that
    leave those out, as `_PEPM(ox)K_` and `PEPM(UniMod:35)K`. A rounded mass, as in `C[+57]`, is made exact.
    """
    proforma = _ROUND_BRACKETS.sub(lambda m: m[1] or (m[3].upper() if m[3] else f"[{m[2]}]"), text.strip("_"))
    proforma = re.sub(r"^(\[[^\[\]]+\])(?=[A-Z])", r"\1-", proforma)
    peptide = Peptide.parse(_ROUNDED.sub(lambda found: _exact(found, settings), proforma))
    return peptide if "[" in text and not text.startswith("_") else with_fixed(peptide, settings)


def with_fixed(peptide: Peptide, settings: Settings) -> Peptide:
    """With the search's fixed modifications on the sites that have nothing."""
    fixed = Peptide.with_fixed(peptide.sequence, settings.fixed_mod)
    shifts_da = tuple(own or usual for own, usual in zip(peptide.shifts_da, fixed.shifts_da, strict=True))
    return Peptide(peptide.sequence, shifts_da, peptide.nterm_da or fixed.nterm_da, peptide.cterm_da or fixed.cterm_da)


def readings(peptide: Peptide, settings: Settings) -> Iterator[Peptide]:
    """What an m/z may mean: it, or a standard with a heavy last residue; with the fixed modifications or not."""
    labels_da = [each.mass_da for each in UNIMOD if each.name.startswith("Label:") and each.fits(peptide.sequence[-1])]
    for label_da in (0.0, *labels_da):
        for form in (peptide, with_fixed(peptide, settings)):
            yield replace(form, shifts_da=(*form.shifts_da[:-1], form.shifts_da[-1] + label_da))


def _exact(found: re.Match[str], settings: Settings) -> str:
    letter, rounding_da = found[1], 0.5 * 10 ** -len(found[3] or "")
    terminus = "" if letter else "nterm"
    searched = (each.own_da for each in (*settings.fixed_mod, *settings.variable_mod) if each.fits(letter, terminus))
    known_da = (*searched, *(entry.mass_da for entry in UNIMOD if entry.fits(letter, terminus)))
    return next((f"{letter}[{each:+f}]" for each in known_da if abs(each - float(found[2])) <= rounding_da), found[0])
