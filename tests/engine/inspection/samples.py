"""Scans of samples with any label, enzyme and reagent."""

from dataclasses import replace

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, WATER_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.quantities.labels import labels_of
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings

_LETTERS = list("ACDEFGHIKLMNPQRSTVWY")
_PERCENT = np.array([7, 2.3, 4.7, 7.1, 3.7, 6.6, 2.6, 4.3, 5.7, 10, 2.1, 3.6, 6.3, 4.8, 5.6, 8.3, 5.4, 6, 1.2, 2.7])


def organism(seed, proteins=200):
    rng = np.random.default_rng(seed)
    sequences = ("".join(rng.choice(_LETTERS, 400, p=_PERCENT / _PERCENT.sum())) for _ in range(proteins))
    return Proteome(Protein(f"O{seed}P{i}", "", each) for i, each in enumerate(sequences))


def digest_scans(proteome, values, count=400, *, seed=0, modified=0.5, error_mz=0.002, error_ppm=2, reporters=True):
    """Six in ten are of peptides that these settings find, of which some have the variable modifications.

    Each peptide shows about half of its b and y ions, among twice as many other peaks.
    """
    settings, rng = Settings.parse({"variable-mod": "none", **values}), np.random.default_rng(seed)
    scans, length = [], (settings.length[0], min(settings.length[1], 25))
    while len(scans) < count:
        sequence = proteome.protein(int(len(proteome) * rng.random() ** 2)).sequence
        spans = list(settings.enzyme.digest(sequence, int(rng.random() < 0.3), length))
        if not spans:
            continue
        letters = sequence[slice(*spans[rng.integers(len(spans))])]
        if rng.random() < 0.4:
            letters = "".join(rng.permutation(list(letters)))
        peptide = Peptide.with_fixed(letters, settings.fixed_mod)
        if rng.random() < modified:
            peptide = _with_variable(peptide, settings, rng)
        ions = np.concatenate([peptide.fragment_mz("b"), peptide.fragment_mz("y")])
        ions = ions[rng.random(len(ions)) < rng.uniform(0.35, 0.75)]
        tags = [mz for label in labels_of(settings) * reporters for mz in label.reporters_mz]
        noise = 1.0005 * rng.integers(110, peptide.mass_da, 40) + rng.normal(0, 0.03, 40)
        mz = np.concatenate([ions, tags, ions[::3] + ISOTOPE_STEP_DA, ions[::4] - WATER_DA, noise])
        intensity = rng.lognormal(0, 0.8, len(mz)) * np.where(np.arange(len(mz)) < len(ions) + len(tags), 400, 100)
        mz += rng.normal(0, error_mz, len(mz))
        charge, order = 2 + (len(letters) > 16), mz.argsort()
        precursor = Precursor(mz_of(peptide.mass_da, charge) * (1 + rng.normal(0, error_ppm * 1e-6)), charge)
        scans.append(Scan(2, mz[order], intensity[order].astype(np.float32), precursor, rt_s=len(scans) / 10))
    return scans


def _with_variable(peptide, settings, rng):
    """A label goes on all its sites, and anything else on one."""
    shifts, nterm_da = np.array(peptide.shifts_da), peptide.nterm_da
    for mod in settings.variable_mod:
        sites = [at for at, letter in enumerate(peptide.sequence) if mod.fits(letter)]
        if mod.terminus:
            nterm_da += mod.mass_da
        elif sites:
            shifts[sites if mod.is_isotopic or mod.replaced_da else rng.choice(sites)] += mod.mass_da
    return replace(peptide, shifts_da=tuple(shifts.tolist()), nterm_da=nterm_da)


def noise_scans(count=400, seed=0):
    rng = np.random.default_rng(seed)
    return [
        Scan(2, np.sort(rng.uniform(110, 1300, 60)), rng.lognormal(5, 1, 60).astype(np.float32), Precursor(mz, 2))
        for mz in rng.uniform(400, 1000, count).tolist()
    ]


def miscalibrated(scan, ppm):
    factor = 1 + ppm * 1e-6
    precursor = scan.precursor and replace(scan.precursor, mz=scan.precursor.mz * factor, isolation=None)
    return replace(scan, mz=scan.mz * factor, precursor=precursor)


def write_mgf(path, scans):
    with path.open("w") as file:
        for scan in (each for each in scans if each.level == 2):
            peaks = "".join(map("{:.5f} {:.1f}\n".format, scan.mz.tolist(), scan.intensity.tolist()))
            keys = f"PEPMASS={scan.precursor.mz:.6f}\nCHARGE={scan.precursor.charge}+\nRTINSECONDS={scan.rt_s or 0}"
            file.write(f"BEGIN IONS\n{keys}\n{peaks}END IONS\n")
    return path
