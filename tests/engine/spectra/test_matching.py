from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import fragment_charges
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.envelopes import isotope_pairs
from pepstream.engine.spectra.matching import highest_peaks
from tests.engine.methods.synthetic import peptide_of, proteome_of, scan_of


def test_an_ion_takes_its_highest_peak_with_both_ends_of_the_tolerance_included():
    scan = Scan(2, np.array([99.5, 100, 200.5, 300, 400.75]), np.array([9, 5, 1, 0, 7], np.float32))

    assert highest_peaks(scan, np.array([400.0, 300, 200, 100, 99.25]), 0.5).tolist() == [-1, -1, 2, 0, 0]


def test_a_peak_far_too_tall_for_an_isotope_is_none():
    mz = np.array([900, 901.0034, 1800, 1801.0034])

    first, second, ratio = isotope_pairs(mz, np.array([100.0, 150, 100, 150]), 1, 0.01)

    assert (first.tolist(), second.tolist(), ratio.tolist()) == ([2], [3], [1.5])


def likelihood(scan, peptide, charge, tolerance_mz):
    """Of each bond's ions, as search/localisation.py defines it for a modification without neutral losses."""
    bonds = np.ones(len(peptide.sequence) - 1)
    for z in fragment_charges(charge):
        seen = 0.5 if z == 1 else 0.2
        for ions_mz in (peptide.fragment_mz("b", z), peptide.fragment_mz("y", z)[::-1]):
            for bond, (mz, peak) in enumerate(zip(ions_mz, highest_peaks(scan, ions_mz, tolerance_mz), strict=True)):
                if peak >= 0:
                    rank = np.count_nonzero((abs(scan.mz - mz) < 50) & (scan.intensity > scan.intensity[peak]))
                    bonds[bond] *= 1 - seen + seen * 3 / ((rank + 3) * (rank + 4)) * 50 / tolerance_mz
                elif scan.mz[0] <= mz <= scan.mz[-1]:
                    bonds[bond] *= 1 - seen
    return bonds


@pytest.mark.parametrize(("fragment_bin", "charge"), [(0.02, 2), (0.02, 3), (1.0005, 2), (1.0005, 3)])
def test_localisation_matches_peaks_by_the_same_rule(fragment_bin, charge):
    """It does so in a kernel of its own."""
    plain = peptide_of("AGMLMDMPEYK")
    searcher = Searcher(proteome_of(P=plain.sequence), Settings.parse({"fragment-bin": fragment_bin}))
    scan = scan_of("AGM[+15.9949]LMDM[+15.9949]PEYK", charge, noise=300, without=(5, 6, 7, 8))
    tolerance_mz, pairs = searcher.scoring_for(scan).tolerance_mz, list(combinations((3, 5, 7), 2))
    isomers = [replace(plain, shifts_da=tuple(15.9949 * (i in pair) for i in range(1, 12))) for pair in pairs]
    bonds = np.array([likelihood(scan, isomer, charge, tolerance_mz) for isomer in isomers])
    weights = (bonds / bonds.max(axis=0)).clip(5e-5).prod(axis=1)
    expected = {site: weights[[site in pair for pair in pairs]].sum() / weights.sum() for site in (3, 5, 7)}

    assert {site: chance for site, _, chance in searcher.search(scan).sites} == pytest.approx(expected, abs=2e-3)
