"""A tryptic digest as the ions that it sprays."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Self

import numpy as np

from pepstream.adapters.virtual.column import LOADING, elution
from pepstream.adapters.virtual.proteins import SAMPLE_PROTEINS_PER_MINUTE
from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA, WATER_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError

SCAN_RANGE_MZ = (350.0, 1500.0)
TMT_DA = 229.162932

_MEDIAN_FLUX = 6.0  # ions a millisecond at its apex, for an average peptide of the median protein
_FAINTEST_FLUX = 2.0  # weaker ions are left out: they add only to the noise
_ABUNDANCE_DECADES = 1.0  # standard deviations, here and below
_RESPONSE_DECADES = 0.7
_FWHM_S, _FWHM_SPREAD = 8.0, 0.25
_MISSED_CLEAVAGE, _OXIDISED, _UNSEARCHED = 0.08, 0.12, 0.5  # median amounts, beside the plain peptide's
_UNSEARCHED_DA = (0.984016, -17.026549, -18.010565, 21.981943, 27.994915, 42.010565, 43.005814, 52.911464, 57.021464)
_OXYGEN_DA, _CARBAMIDOMETHYL_DA = 15.994915, 57.021464


@dataclass(frozen=True)
class Ions:
    """One entry for each charge state of each peptidoform of each peptide."""

    peptide: Ints  # into Sample.peptides
    site: Ints  # the residue that carries `shift_da`
    shift_da: Doubles
    charge: Ints
    mz: Doubles  # monoisotopic
    flux: Doubles  # ions a millisecond at the apex, all isotopes together
    apex: Doubles  # as a part of the run
    sigma_s: Doubles
    missed: Bools
    contaminant: Bools

    def take(self, chosen: Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))


class Sample:
    """A random part of `proteome`, carbamidomethylated and digested, sized for a run of `minutes`.

    `complexity` scales the number of proteins, and `load` the amount of each.
    """

    def __init__(
        self,
        proteome: Proteome,
        minutes: float = 10.0,
        seed: int = 0,
        *,
        tmt: bool = False,
        complexity: float = 1.0,
        load: float = 1.0,
    ) -> None:
        self.duration_s = 60.0 * minutes
        self.tmt = tmt
        self._residue_da = np.zeros(128)
        for letter, mass_da in RESIDUE_DA.items():
            label_da = _CARBAMIDOMETHYL_DA * (letter in "CU") + TMT_DA * (tmt and letter == "K")
            self._residue_da[ord(letter)] = mass_da + label_da
        rng = np.random.default_rng(seed)
        self.abundance = _abundances(proteome, math.ceil(SAMPLE_PROTEINS_PER_MINUTE * minutes * complexity), rng)
        amounts: dict[str, float] = {}
        self.protein_of: dict[str, str] = {}  # of a shared peptide, the most abundant
        for name in sorted(self.abundance, key=self.abundance.__getitem__):
            for peptide in _digest(proteome[name].sequence):
                amounts[peptide] = amounts.get(peptide, 0.0) + load * self.abundance[name]
                self.protein_of[peptide] = name
        if not amounts:
            raise InputError("the database has no tryptic peptide of 7 to 35 residues to make a sample of")
        self.peptides = list(amounts)
        contaminant = np.array([proteome.is_contaminant(self.protein_of[peptide]) for peptide in self.peptides])
        self.ions = self._ionise(np.array(list(amounts.values())), contaminant, rng)

    def residue_masses_da(self, peptide: str) -> Doubles:
        masses = self._residue_da[np.frombuffer(peptide.encode(), np.uint8)]
        masses[0] += TMT_DA * self.tmt
        return masses

    def _ionise(self, amounts: Doubles, contaminant: Bools, rng: np.random.Generator) -> Ions:
        count = len(amounts)
        rows = np.array(self.peptides, "S").view(np.uint8).reshape(count, -1)
        lengths = np.count_nonzero(rows, axis=1)
        mass_da = self._residue_da[rows].sum(axis=1) + WATER_DA + TMT_DA * self.tmt
        missed = np.array([bool(re.search("[KR][^P]", peptide)) for peptide in self.peptides])
        flux = _MEDIAN_FLUX * amounts * 10 ** rng.normal(0, _RESPONSE_DECADES, count)
        flux *= np.where(missed, _MISSED_CLEAVAGE, 1) * np.exp(-0.5 * (np.log(lengths / 12) / 0.6) ** 2)
        apex = elution(self.peptides)
        sigma_s = _FWHM_S / 2.355 * rng.lognormal(0, _FWHM_SPREAD, count)

        # Each peptide comes plain, oxidised if it has a methionine, and in one peptidoform that no search will try.
        methionine, zeros = rows == ord("M"), np.zeros(count)
        peptide = np.tile(np.arange(count), 3)
        site = np.concatenate([zeros, methionine.argmax(axis=1), rng.integers(0, lengths)]).astype(np.int64)
        shift_da = np.concatenate([zeros, zeros + _OXYGEN_DA, rng.choice(_UNSEARCHED_DA, count)])
        part = np.concatenate([zeros + 1, _OXIDISED * methionine.any(axis=1), zeros + _UNSEARCHED])
        part[count:] *= rng.lognormal(0, 1, 2 * count)
        moved = np.concatenate([zeros, rng.normal(-0.08, 0.02, count), rng.normal(0.02, 0.04, count)])

        basic = np.isin(rows, list(b"KRH")).sum(axis=1)
        mean_charge = 0.95 + 0.45 * basic + 0.05 * lengths + 0.2 * self.tmt + rng.normal(0, 0.15, count)
        charges = np.arange(1, 6)
        shares = np.exp(-0.5 * ((charges - mean_charge[:, None]) / 0.42) ** 2) + 1e-12
        ion_flux = (flux[peptide] * part)[:, None] * (shares / shares.sum(axis=1, keepdims=True))[peptide]
        mz = (mass_da[peptide] + shift_da)[:, None] / charges + PROTON_DA
        # Missed cleavages and contaminants are kept further down, for the faults that raise them.
        faintest = np.where(missed | contaminant, 0.2, 1)[peptide, None] * _FAINTEST_FLUX
        peptidoform, z = np.nonzero((ion_flux > faintest) & (mz > SCAN_RANGE_MZ[0]) & (mz < SCAN_RANGE_MZ[1]))
        parent = peptide[peptidoform]
        return Ions(
            parent,
            site[peptidoform],
            shift_da[peptidoform],
            charges[z],
            mz[peptidoform, z],
            ion_flux[peptidoform, z],
            np.maximum(apex[parent] + moved[peptidoform], LOADING),
            sigma_s[parent],
            missed[parent],
            contaminant[parent],
        )


def _abundances(proteome: Proteome, count: int, rng: np.random.Generator) -> dict[str, float]:
    """Log-normal, at even quantiles, so that samples differ in their proteins but not in their range."""
    contaminants = [name for name in proteome if proteome.is_contaminant(name)]
    names = [name for name in proteome if not proteome.is_contaminant(name)] or contaminants
    chosen = [names[i] for i in rng.permutation(len(names))[:count]]
    spread = NormalDist(0, _ABUNDANCE_DECADES)
    return dict.fromkeys(contaminants[:10], 3.0) | {
        name: 10 ** spread.inv_cdf((rank + 0.5) / len(chosen)) for rank, name in enumerate(chosen)
    }


def _digest(sequence: str) -> Iterator[str]:
    pieces = re.split(r"(?<=[KR])(?!P)", sequence.rstrip("*"))
    for peptide in (*pieces, *map(str.__add__, pieces, pieces[1:])):
        if 7 <= len(peptide) <= 35 and RESIDUE_DA.keys() >= set(peptide):
            yield peptide
