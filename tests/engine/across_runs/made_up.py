"""Runs that are written down as tables of areas, without any scans."""

from types import SimpleNamespace

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.across_runs.amounts import across_runs
from pepstream.engine.across_runs.inputs import Precursors, RunAmounts
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.quantities.measurements import FEATURE, precursor_rows
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Result
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.matching import all_pairs


class Proteins:
    """Each has `each` doubly charged precursors in a row, with times and areas of their own."""

    def __init__(self, count, each=3, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        letters = np.frombuffer(b"ADEFGHLMNPQSTVWY", np.uint8)
        peptides = [rng.choice(letters, n).tobytes().decode() + "K" for n in rng.integers(9, 20, count * each)]
        self.precursors = Precursors(peptides, peptides, np.full(len(peptides), 2))
        self.protein = np.arange(len(peptides)) // each
        self.areas, self.times_s = rng.lognormal(14, 1.5, len(peptides)), rng.uniform(300, 3600, len(peptides))
        self.mz = np.array([mz_of(Peptide.parse(peptide).mass_da, 2) for peptide in peptides])
        self.groups = [
            SimpleNamespace(peptides=peptides[k : k + each], decoy=False, accepted=True, contaminant=False)
            for k in range(0, len(peptides), each)
        ]

    def run(self, name, factors=1.0, identified=slice(None), times_s=None, label=None):
        """With a label, `factors` has a column for each channel."""
        numbers = np.arange(len(self.areas))[identified]
        rows = precursor_rows(numbers, label)
        rows["apex_s"] = (self.times_s if times_s is None else times_s)[numbers]
        if label:
            rows["reporters"] = (self.areas[:, None] * factors)[numbers]
        else:
            rows["area"] = (self.areas * factors)[numbers]
        return RunAmounts(name, label, rows)

    def features(self, present, times_s, others, offset_ppm=0.0):
        """Those of the `present` precursors, with 1 ppm of noise, among `others` that have a peptide's kind of mass."""
        rng, rows = self.rng, np.zeros(np.count_nonzero(present) + others, FEATURE)
        mz = np.append(self.mz[present], rng.choice(self.mz, others) + rng.integers(20, 60, others) * 1.0005 / 2)
        rows["mz"] = mz * (1 + 1e-6 * rng.normal(offset_ppm, 1, len(rows)))
        rows["apex_s"] = np.append(times_s[present], rng.uniform(300, 3600, others))
        rows["area"] = np.append(self.areas[present], rng.lognormal(12, 1.5, others))
        rows["charge"], rows["fwhm_s"], rows["faims_v"] = 2, 10, np.nan
        return rows

    def across(self, runs, design=(), **options):
        return across_runs(self.precursors, runs, self.groups, design, **options)


def features_in(path):
    quantifier = Quantifier(Settings.parse({}))
    for seq, scan in enumerate(read_scans(path), 1):
        quantifier.add(Result(seq, scan))
    return quantifier.measurements().features


def counterparts(own, other):
    """The features of two runs that have a width, and each other's charge and m/z within 5 ppm, as no third has."""
    own, other = own[own["fwhm_s"] > 0], other[other["fwhm_s"] > 0]
    other = other[other["mz"].argsort()]
    a, b = all_pairs(other["mz"].astype(float), own["mz"].astype(float), own["mz"] * 5e-6)
    a, b = (each[own["charge"][a] == other["charge"][b]] for each in (a, b))
    alone = (np.bincount(a)[a] == 1) & (np.bincount(b)[b] == 1)
    return own[a[alone]], other[b[alone]]
