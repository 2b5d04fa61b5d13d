"""A search written for plainness, to test the fast one against, and synthetic input for both."""

from itertools import combinations, product

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, STANDARD_RESIDUES, mass_of, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.scan import Precursor, Scan


def random_proteome(rng, proteins=12, letters=STANDARD_RESIDUES + "KRMS"):
    sequences = ["M" + "".join(rng.choice(list(letters), rng.integers(30, 90))) for _ in range(proteins)]
    sequences.append(sequences[0][:20] + "X" + sequences[1][5:] + "*" + sequences[2].replace("I", "L"))
    return Proteome(Protein(f"P{i}", "", sequence) for i, sequence in enumerate(sequences))


def all_forms(proteome, settings):
    """Yield (form, is a decoy, protein) for every peptide with each positional isomer."""
    for protein in proteome.values():
        for stretch in protein.sequence.split("*"):
            for sequence in [stretch, stretch[1:]] if settings.clip_methionine and stretch[0] == "M" else [stretch]:
                for start, end in settings.enzyme.digest(sequence, settings.missed_cleavages, settings.length):
                    nterm, cterm = "protein-" * (start == 0) + "nterm", "protein-" * (end == len(sequence)) + "cterm"
                    for form in _modified(sequence[start:end], nterm, cterm, settings):
                        yield form, False, protein.name
                        yield _reversed(form, settings.enzyme), True, protein.name


def _modified(sequence, nterm, cterm, settings):
    slots = [(sequence[0], nterm), *((letter, "") for letter in sequence), (sequence[-1], cterm)]
    fixed = [sum(mod.mass_da for mod in settings.fixed_mod if mod.fits(*slot)) for slot in slots]
    options = {i: mods for i, slot in enumerate(slots) if (mods := [m for m in settings.variable_mod if m.fits(*slot)])}
    for count in range(settings.max_variable_mods + 1):
        for places in combinations(options, count):
            for mods in product(*(options[place] for place in places)):
                shifts = list(fixed)
                for place, mod in zip(places, mods, strict=True):
                    shifts[place] += mod.mass_da
                yield Peptide(sequence, tuple(shifts[1:-1]), shifts[0], shifts[-1])


def _reversed(form, enzyme):
    order = [ord(place) for place in enzyme.decoy("".join(map(chr, range(len(form.sequence)))))]
    shifts = tuple(form.shifts_da[i] for i in order)
    return Peptide("".join(form.sequence[i] for i in order), shifts, form.nterm_da, form.cterm_da)


def in_window(masses_da, scan, settings):
    observed_da = mass_of(scan.precursor.mz, scan.precursor.charge)
    errors_da = observed_da - masses_da[:, None] - np.array(settings.isotopes) * ISOTOPE_STEP_DA
    near = (np.abs(errors_da) <= settings.precursor_tol.da_at(observed_da + PROTON_DA)).any(axis=1)
    return near & (settings.mass_range[0] <= masses_da + PROTON_DA) & (masses_da + PROTON_DA <= settings.mass_range[1])


def scorer(scan, scoring):
    """XCorr of any peptide with this scan, step by step as it is defined."""
    charge = scan.precursor.charge
    mh_da = mass_of(scan.precursor.mz, charge) + PROTON_DA

    def bins(mz):
        return (mz / scoring.bin_width + 1 - scoring.bin_offset).astype(int)

    kept = scan.mz < mh_da + 50
    roots = np.zeros(int((mh_da + 400) / scoring.bin_width))
    np.maximum.at(roots, bins(scan.mz[kept]), np.sqrt(scan.intensity[kept]))
    roots[int((mh_da + 2) / scoring.bin_width) :] = 0
    heights, width = np.zeros_like(roots), bins(scan.mz[kept]).max() // 10 + 1
    for first in range(0, 10 * width, width):
        window = roots[first : first + width]
        heights[first : first + width] = np.where(window > 0.05 * roots.max(), 50 * window / (window.max() or 1), 0)
    table = heights - (np.convolve(heights, np.ones(151), "same") - heights) / 150
    if scoring.flanks:
        table = np.convolve(table, [0.5, 1, 0.5], "same")
    charges = range(1, max(1, min(charge - 1, 3)) + 1)
    return lambda form: 0.005 * table[np.unique(bins(ions_mz(form, scoring.ions, charges)))].sum()


def ions_mz(form, series="by", charges=(1,)):
    return np.concatenate([form.fragment_mz(each, charge) for each in series for charge in charges])


def scan_of(form, rng, charge=2, series="by", seen=1.0, noise=40, extra_mz=(), **fields):
    """A spectrum with a share of the form's ions among noise."""
    real = ions_mz(form, series)
    real = np.concatenate([real[rng.random(len(real)) < seen], extra_mz])
    mz = np.concatenate([real + rng.normal(0, 0.002, len(real)), rng.uniform(100, form.mass_da, noise)])
    intensity = np.concatenate([rng.lognormal(5, 0.7, len(real)), rng.lognormal(4, 0.7, noise)]).astype(np.float32)
    order = np.argsort(mz)
    return Scan(2, mz[order], intensity[order], Precursor(mz_of(form.mass_da, charge), charge), **fields)
