"""Scans of several peptides that one isolation window holds."""

import json
from functools import cache

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.service.batch.samples import PEPTIDES


def mz(peptide):
    return mz_of(Peptide.parse(peptide).mass_da, 2)


@cache
def trios():
    """Three peptides at a time, all within 1.5 m/z, and no two with overlapping isotopes."""
    found, trio = [], []
    for peptide in sorted(PEPTIDES, key=mz):
        trio = [each for each in trio if mz(peptide) - mz(each) < 1.5]
        if all(0.025 < (mz(peptide) - mz(each)) % (ISOTOPE_STEP_DA / 2) < 0.475 for each in trio):
            trio.append(peptide)
        if len(trio) == 3:
            found.append(tuple(trio))
            trio = []
    return found


def searcher(**settings):
    return _searcher(json.dumps(settings))


@cache
def _searcher(settings_json):
    proteins = (Protein(f"P{n}", "", "".join(PEPTIDES[n : n + 10])) for n in range(0, len(PEPTIDES), 10))
    return Searcher(Proteome(proteins), Settings.parse(json.loads(settings_json)))


def _scan(level, peaks, **keys):
    peaks_mz, heights = np.array(sorted(peaks)).T
    return Scan(level, peaks_mz.copy(), heights.astype(np.float32), **keys)


def ms1(peptides, rt_s=10.0):
    peaks = [
        (mz(peptide) + isotope * ISOTOPE_STEP_DA / 2, 1e6 * height / n)
        for n, peptide in enumerate(peptides, 1)
        for isotope, height in enumerate((1, 0.65, 0.25, 0.07))
    ]
    return _scan(1, peaks, rt_s=rt_s)


def ms2(peptides, rt_s=10.1, selected_mz=None, **keys):
    """The first peptide was selected, and each is weaker than the one before."""
    rng, selected_mz = np.random.default_rng(0), selected_mz or mz(peptides[0])
    peaks = [
        (ion_mz, rng.uniform(50, 100) / n)
        for n, peptide in enumerate(peptides, 1)
        for series in "by"
        for ion_mz in Peptide.parse(peptide).fragment_mz(series)
    ]
    peaks += zip(rng.uniform(150, 1200, 60), rng.uniform(1, 8, 60), strict=True)
    precursor = Precursor(selected_mz, 2, 1e6, (selected_mz - 2, selected_mz + 2))
    return _scan(2, peaks, precursor=precursor, rt_s=rt_s, **keys)


def run(count):
    """An MS1 scan and an MS2 scan for each of so many trios."""
    return [scan for n, trio in enumerate(trios()[:count]) for scan in (ms1(trio, 10.0 + n), ms2(trio, 10.1 + n))]
