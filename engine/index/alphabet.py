"""The settings' chemistry as tables for the kernels.

A peptidoform, a peptide with its modifications in place, is written as one byte for each residue and one for each
terminus. A residue with only its fixed modifications is its ASCII letter; termini, and whatever carries a variable
modification, get codes from 128 up. The kernels thus treat residues and termini alike and know no chemistry.
"""

from dataclasses import dataclass, replace

import numpy as np

from pepstream.engine.arrays import Bytes
from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.chemistry.peptide import fold_isoleucine, shift_label
from pepstream.engine.compiled.kernels import Records, record_type
from pepstream.engine.errors import InputError
from pepstream.engine.settings import MOST_VARIABLE_KINDS, Settings

STOP = ord("*")
LABEL_BYTES = 16

ALPHABET = record_type(
    [
        ("mass_da", "f8", 256),  # 0 for a letter that has no mass
        ("label", "u1", (256, LABEL_BYTES)),  # ProForma, ended by a zero
        ("same", "u1", 256),  # equal for codes that no spectrum tells apart
        ("modified", "u1", (MOST_VARIABLE_KINDS, 256)),  # [kind, code]: the code with that modification on, or 0
        ("nterm", "u1", (2, 128)),  # [is the protein's end, letter beside it]: the terminus's code
        ("cterm", "u1", (2, 128)),
        ("cuts", "u1", (128, 128)),  # [left letter, right letter]
        ("kinds", "i8"),
        ("specific_ends", "i8"),
        ("missed_cleavages", "i8"),
        ("shortest", "i8"),
        ("longest", "i8"),
        ("clip_methionine", "?"),
        ("mirrored", "?"),  # the enzyme recognises a peptide's first residue, not its last
    ]
)


@dataclass(frozen=True)
class _Symbol:
    template: str  # a letter or a terminus, with {} where the shift goes
    plain_da: float
    shift_da: float
    kinds: tuple[int, ...]  # the variable modifications that it can still take

    @property
    def label(self) -> str:
        return self.template.format(shift_label(self.shift_da)) if self.shift_da or self.plain_da else ""


def make_alphabet(settings: Settings) -> Records:
    alphabet = np.zeros(1, ALPHABET)[0]
    codes = {_symbol(settings, letter): ord(letter) for letter in RESIDUE_DA}

    def code_of(symbol: _Symbol) -> int:
        code = codes.setdefault(symbol, 128 + len(codes) - len(RESIDUE_DA))
        if code > 255:
            raise InputError("variable-mod: too many pairs of a modification and a residue; leave some out")
        return code

    for side in ("nterm", "cterm"):
        for at_protein_end, terminus in enumerate((side, f"protein-{side}")):
            for letter in RESIDUE_DA:
                alphabet[side][at_protein_end, ord(letter)] = code_of(_symbol(settings, letter, terminus))
    for symbol, code in list(codes.items()):
        for kind in symbol.kinds:
            shift_da = symbol.shift_da + settings.variable_mod[kind].mass_da
            alphabet["modified"][kind, code] = code_of(replace(symbol, shift_da=shift_da, kinds=()))

    isobaric = all(("I" in each.residues) == ("L" in each.residues) for each in settings.variable_mod)
    first_with_label: dict[str, int] = {}
    for symbol, code in codes.items():
        label = symbol.label
        alphabet["mass_da"][code] = symbol.plain_da + symbol.shift_da
        alphabet["label"][code, : len(label)] = list(label.encode())
        alphabet["same"][code] = first_with_label.setdefault(fold_isoleucine(label) if isobaric else label, code)

    alphabet["cuts"] = _cuts(settings)
    alphabet["kinds"] = len(settings.variable_mod)
    alphabet["specific_ends"] = settings.enzyme.specific_ends
    alphabet["missed_cleavages"] = settings.missed_cleavages
    alphabet["shortest"], alphabet["longest"] = settings.length
    alphabet["clip_methionine"] = settings.clip_methionine
    alphabet["mirrored"] = settings.enzyme.recognises_first
    return np.array([alphabet])


def _symbol(settings: Settings, letter: str, terminus: str = "") -> _Symbol:
    shift_da = sum(each.mass_da for each in settings.fixed_mod if each.fits(letter, terminus))
    kinds = tuple(kind for kind, each in enumerate(settings.variable_mod) if each.fits(letter, terminus))
    if terminus:
        return _Symbol("{}-" if terminus.endswith("nterm") else "-{}", 0.0, shift_da, kinds)
    if RESIDUE_DA[letter] + shift_da < 1:
        raise InputError(f"fixed-mod: {shift_da:g} Da leaves {letter} without a mass")
    return _Symbol(letter + "{}", RESIDUE_DA[letter], shift_da, kinds)


def _cuts(settings: Settings) -> Bytes:
    cuts = np.zeros((128, 128), np.uint8)
    for left in range(ord("A"), ord("Z") + 1):
        for right in range(ord("A"), ord("Z") + 1):
            cuts[left, right] = settings.enzyme.cuts(chr(left), chr(right))
    cuts[STOP, :] = cuts[:, STOP] = 1
    return cuts
