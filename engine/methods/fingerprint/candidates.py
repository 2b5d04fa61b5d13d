"""What a fingerprint considers: the entries that pass its filters, and the peptides that fit by one substitution."""

import re

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, RESIDUE_DA, formula_mass_da
from pepstream.engine.database.digest import STOP, Digest
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.methods.shared.substitutions import Substitutions

_MOST_TRIALS = 100_000_000


def protein_masses_da(proteome: Proteome, *, average: bool) -> Doubles:
    """The mass of each whole entry, unmodified."""
    known = {**(AVERAGE_RESIDUE_DA if average else RESIDUE_DA), "*": 0.0}
    letter_da = np.array([known.get(chr(code), 111.0) for code in range(128)])  # X weighs as a typical residue
    sums: Doubles = np.add.reduceat(letter_da[proteome.text], proteome.starts[:-1])
    return sums + formula_mass_da("H2O", average=average)


def admitted_by(proteome: Proteome, protein_kda: tuple[float, float] | None, species: str | None) -> Bools:
    """Whether each entry passes the filters. Raises InputError if none does."""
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


def substituted_matches(
    digest: Digest,
    substitutions: Substitutions,
    starts: Ints,
    ends: Ints,
    peptide_da: Doubles,
    low_da: Doubles,
    high_da: Doubles,
) -> tuple[Ints, Ints]:
    """Pairs of a peptide's and a window's number, each once: all for which `Substitutions.within` yields any."""
    order = np.argsort(peptide_da)
    shifts = np.array([each.shift_da for each in substitutions.table])[:, None]
    firsts = np.searchsorted(peptide_da[order], low_da - shifts)
    counts = np.searchsorted(peptide_da[order], high_da - shifts, "right") - firsts
    if (total := int(counts.sum())) > _MOST_TRIALS:
        raise InputError(
            f"{total:,} substituted peptides would be tried: narrow the tolerance to 5 ppm or less, "
            "or filter by species or protein mass"
        )
    text, enzyme = digest.text, digest.enzyme
    first, last, inner = text[starts], text[ends - 1], np.zeros(starts.size, np.int64)
    for offset in range(1, int((ends - starts).max(initial=0)) - 1):
        longer = np.flatnonzero(starts + offset < ends - 1)
        inner[longer] |= 1 << (text[starts[longer] + offset] & 31).astype(np.int64)
    pairs = [np.empty(0, np.int64)]
    for each, begins, sizes in zip(substitutions.table, firsts, counts, strict=True):
        i = order[np.arange(sizes.sum()) + np.repeat(begins - sizes.cumsum() + sizes, sizes)]
        at_first, at_last = first[i] == ord(each.old), last[i] == ord(each.old)
        if each.old in enzyme.before and each.new not in enzyme.before:
            at_first &= text[starts[i] - 1] == STOP
        if each.old in enzyme.after and each.new not in enzyme.after:
            at_last &= text[ends[i]] == STOP
        fits = at_first if each.first_only else at_first | at_last | (inner[i] >> (ord(each.old) & 31) & 1 > 0)
        fits &= ends[i] - starts[i] > 1
        pairs.append((i * low_da.size + np.repeat(np.arange(low_da.size), sizes))[fits])
    unique = np.unique(np.concatenate(pairs))
    return unique // low_da.size, unique % low_da.size
