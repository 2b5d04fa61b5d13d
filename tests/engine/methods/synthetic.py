"""Databases, spectra and tags made from known sequences."""

import numpy as np

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.methods.shared.frequencies import random_sequence
from pepstream.engine.methods.shared.tags import Tag
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings

FIXED = Settings().fixed_mod


def proteome_of(**sequences):
    return Proteome(Protein(name, "", sequence) for name, sequence in sequences.items())


def random_proteome(proteins, length=400, seed=1, **more):
    text = random_sequence(proteins * length, seed)
    return proteome_of(**{f"random{i}": text[i * length : (i + 1) * length] for i in range(proteins)}, **more)


def tryptic(sequence, length=(7, 20)):
    return list(dict.fromkeys(sequence[a:b] for a, b in Settings().enzyme.digest(sequence, 0, length)))


def peptide_of(text):
    return Peptide.parse(text) if "[" in text else Peptide.with_fixed(text, FIXED)


def mh_of(text):
    return mz_of(peptide_of(text).mass_da, 1)


def scan_of(text, charge=2, noise=30, without=(), **fields):
    """All y ions but those numbered in `without`, the weaker b ions from b2, and noise."""
    peptide, random = peptide_of(text), np.random.default_rng(0)
    numbers = np.arange(1, len(peptide.sequence))
    y = peptide.fragment_mz("y")[~np.isin(numbers, without)]
    b = peptide.fragment_mz("b")[~np.isin(numbers[::-1], without) & (numbers > 1)]
    mz = np.r_[y, b, random.uniform(120, peptide.mass_da - 50, noise)]
    intensity = np.r_[random.uniform(60, 100, y.size), random.uniform(20, 50, b.size), random.uniform(1, 10, noise)]
    order, precursor = np.argsort(mz), Precursor(mz_of(peptide.mass_da, charge), charge)
    return Scan(2, mz[order], intensity[order].astype(np.float32), precursor, **fields)


def tag_of(text, at, length=3):
    """The y ions' tag over residues `at` to `at + length`, counted from 0 at the N terminus."""
    peptide = peptide_of(text)
    y = [mz_of(peptide.mass_da - peptide.residue_masses_da[:i].sum(), 1) for i in (at + length, at)]
    return Tag(peptide.mass_da, y[0], peptide.sequence[at : at + length][::-1], y[1])


def random_tags(sequence, count, random):
    peptides = tryptic(sequence)
    return [tag_of(p, random.integers(1, len(p) - 3)) for p in random.permutation(peptides)[:count].tolist()]


def shuffled(peptide, random):
    return "".join(random.permutation(list(peptide[:-1]))) + peptide[-1]


def with_text(proteome, text):
    ends = zip(proteome.names, proteome.starts, proteome.starts[1:] - 1, strict=False)
    return Proteome(Protein(name, "", bytes(text[start:end]).decode()) for name, start, end in ends)


def mutated(proteome, identity, seed=1):
    """Each residue is replaced, with a chance of 1 - `identity`, by another at its usual frequency."""
    text = proteome.text.copy()
    places = np.flatnonzero((np.random.default_rng(seed).random(text.size) > identity) & (text != ord("*")))
    while places.size:
        seed += 1
        text[places] = np.frombuffer(random_sequence(places.size, seed).encode(), np.uint8)
        places = places[text[places] == proteome.text[places]]
    return with_text(proteome, text)
