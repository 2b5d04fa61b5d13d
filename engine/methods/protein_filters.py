"""Which entries a fingerprint considers, by species and by the mass of the whole protein."""

import re

import numpy as np

from pepstream.engine.arrays import Bools, Doubles
from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, RESIDUE_DA, formula_mass_da
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError


def protein_masses_da(proteome: Proteome, *, average: bool) -> Doubles:
    known = {**(AVERAGE_RESIDUE_DA if average else RESIDUE_DA), "*": 0.0}
    letter_da = np.array([known.get(chr(code), 111.0) for code in range(128)])  # X weighs as a typical residue
    sums: Doubles = np.add.reduceat(letter_da[proteome.text], proteome.starts[:-1])
    return sums + formula_mass_da("H2O", average=average)


def admitted_by(proteome: Proteome, protein_kda: tuple[float, float] | None, species: str | None) -> Bools:
    admitted = np.ones(len(proteome), np.bool_)
    if protein_kda:
        kda = protein_masses_da(proteome, average=True) / 1000
        admitted &= (kda >= protein_kda[0]) & (kda <= protein_kda[1])
    if species:
        # A description may name other species ("homolog of mouse ..."), so UniProt's OS= field is read if it is there.
        wanted = re.compile(rf"(?<![a-z]){re.escape(species.strip())}(?![a-z])", re.IGNORECASE)
        headers = zip(proteome.names, proteome.descriptions, strict=True)
        admitted &= [bool(wanted.search(f"{name} {text.rpartition('OS=')[2]}")) for name, text in headers]
    if not admitted.any():
        raise InputError(f"none of the {admitted.size:,} entries passes the filters for species and protein mass")
    return admitted
