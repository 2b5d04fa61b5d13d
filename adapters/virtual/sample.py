"""A tryptic digest as the ions that it sprays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pepstream.adapters.virtual.column import LOADING, elution
from pepstream.adapters.virtual.proteins import SAMPLE_PROTEINS_PER_MINUTE
from pepstream.adapters.virtual.traits import ROW_WIDTH, Keys, keys_of, normal, uniform
from pepstream.engine.arrays import Bools, Bytes, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA, WATER_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError

SCAN_RANGE_MZ = (350.0, 1500.0)
TMT_DA = 229.162932

_MEDIAN_FLUX = 6.0  # ions a millisecond at its apex, for an average peptide of the median protein
_FAINTEST_FLUX = 2.0  # weaker ions are left out: they add only to the noise
_ABUNDANCE_DECADES = 1.0  # standard deviations, here and below
_RESPONSE_DECADES = 0.7
_WITHIN_KIND = 0.25  # of a protein's expression, beside 1 between proteins: two samples then correlate at about 0.9
_MATRIX = 0.0015  # of the run: how far a peptide elutes from where it does in another sample
_LENGTHS = (7, 35)
_SPILL = 0.3  # the width of a peptide's peak in the first dimension, in fractions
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
    """A part of `proteome`, carbamidomethylated and digested, for a run of `minutes`.

    Samples of one `kind`, like cell lines, have mostly the same proteins, in amounts that differ with the `seed`.
    Without a kind, each seed is a kind of its own. How well a peptide sprays, when it elutes, and how it charges and
    breaks belong to its sequence, and are the same in all samples.

    There are as many `proteins` as suit the length of the run, unless a number is given; `complexity` scales it.
    `load` scales the amount of all, and `factors` that of single proteins, by name. A `fraction` of (2, 8) is the
    third of eight from a separation at high pH, injected at the load of the whole digest.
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
        kind: int | None = None,
        proteins: int | None = None,
        factors: Mapping[str, float] | None = None,
        fraction: tuple[int, int] = (0, 1),
    ) -> None:
        if not 0 <= fraction[0] < fraction[1]:
            raise InputError(f"there is no fraction {fraction[0]} among {fraction[1]}: they count from 0")
        self.duration_s = 60.0 * minutes
        self.tmt = tmt
        self._residue_da = np.zeros(128)
        for letter, mass_da in RESIDUE_DA.items():
            label_da = _CARBAMIDOMETHYL_DA * (letter in "CU") + TMT_DA * (tmt and letter == "K")
            self._residue_da[ord(letter)] = mass_da + label_da
        count = math.ceil((proteins or SAMPLE_PROTEINS_PER_MINUTE * minutes) * complexity)
        drawn, factors = _abundances(proteome, count, seed if kind is None else kind, seed), factors or {}
        self.abundance = {name: amount * factors.get(name, 1.0) for name, amount in drawn.items()}

        names = sorted(self.abundance, key=self.abundance.__getitem__, reverse=True)
        rows, protein, missed = _digest([proteome[name].sequence for name in names])
        if not len(rows):
            raise InputError("the database has no tryptic peptide of 7 to 35 residues to make a sample of")
        keys, first, same = np.unique(keys_of(rows), return_index=True, return_inverse=True)
        amounts = load * np.bincount(same, np.array([self.abundance[name] for name in names])[protein])
        contaminant = np.array([proteome.is_contaminant(name) for name in names])[protein[first]]
        flux = _response(keys, rows[first], missed[first]) * amounts * _in_fraction(keys, *fraction)
        # Missed cleavages and contaminants are kept further down, for the faults that raise them.
        faintest = np.where(missed[first] | contaminant, 0.2, 1) * _FAINTEST_FLUX
        kept = np.flatnonzero(flux > faintest)
        rows, protein, missed = rows[first[kept]], protein[first[kept]], missed[first[kept]]

        self.keys = keys[kept]  # a hash of each peptide, for `traits`
        self.peptides: list[str] = [each.decode() for each in rows.view(f"S{ROW_WIDTH}").ravel().tolist()]
        self._names, self._protein = names, protein
        apex = elution(rows) + _MATRIX * normal(self.keys + np.uint64(seed), "matrix")
        self.ions = self._ionise(rows, flux[kept], faintest[kept], apex, missed, contaminant[kept])

    @cached_property
    def protein_of(self) -> dict[str, str]:
        """Of a shared peptide, the most abundant."""
        return dict(zip(self.peptides, map(self._names.__getitem__, self._protein.tolist()), strict=True))

    def residue_masses_da(self, peptide: str) -> Doubles:
        masses = self._residue_da[np.frombuffer(peptide.encode(), np.uint8)]
        masses[0] += TMT_DA * self.tmt
        return masses

    def _ionise(
        self, rows: Bytes, flux: Doubles, faintest: Doubles, apex: Doubles, missed: Bools, contaminant: Bools
    ) -> Ions:
        keys, count, lengths = self.keys, len(rows), np.count_nonzero(rows, axis=1)
        mass_da = sum((self._residue_da[place] for place in rows.T), np.zeros(count)) + WATER_DA + TMT_DA * self.tmt
        sigma_s = _FWHM_S / 2.355 * np.exp(_FWHM_SPREAD * normal(keys, "width"))

        # Each peptide comes plain, oxidised if it has a methionine, and in one peptidoform that no search will try.
        methionine, zeros = rows == ord("M"), np.zeros(count)
        peptide = np.tile(np.arange(count), 3)
        site = np.concatenate([zeros, methionine.argmax(axis=1), lengths * uniform(keys, "unsearched site")])
        unsearched_da = np.take(_UNSEARCHED_DA, (len(_UNSEARCHED_DA) * uniform(keys, "unsearched mass")).astype(int))
        shift_da = np.concatenate([zeros, zeros + _OXYGEN_DA, unsearched_da])
        oxidised = _OXIDISED * methionine.any(axis=1) * np.exp(normal(keys, "oxidised"))
        part = np.concatenate([zeros + 1, oxidised, _UNSEARCHED * np.exp(normal(keys, "unsearched"))])
        moved = np.concatenate(
            [zeros, -0.08 + 0.02 * normal(keys, "oxidised time"), 0.02 + 0.04 * normal(keys, "unsearched time")]
        )

        basic = sum(np.count_nonzero(rows == letter, axis=1) for letter in b"KRH")
        mean_charge = 0.95 + 0.45 * basic + 0.05 * lengths + 0.2 * self.tmt + 0.15 * normal(keys, "charge")
        charges = np.arange(1, 6)
        shares = np.exp(-0.5 * ((charges - mean_charge[:, None]) / 0.42) ** 2) + 1e-12
        ion_flux = (flux[peptide] * part)[:, None] * (shares / shares.sum(axis=1, keepdims=True))[peptide]
        mz = (mass_da[peptide] + shift_da)[:, None] / charges + PROTON_DA
        in_range = (mz > SCAN_RANGE_MZ[0]) & (mz < SCAN_RANGE_MZ[1])
        peptidoform, z = np.nonzero((ion_flux > faintest[peptide, None]) & in_range)
        parent = peptide[peptidoform]
        return Ions(
            parent,
            site[peptidoform].astype(np.int64),
            shift_da[peptidoform],
            charges[z],
            mz[peptidoform, z],
            ion_flux[peptidoform, z],
            np.maximum(apex[parent] + moved[peptidoform], LOADING),
            sigma_s[parent],
            missed[parent],
            contaminant[parent],
        )


def _abundances(proteome: Proteome, count: int, kind: int, seed: int) -> dict[str, float]:
    """The most expressed proteins. Amounts are log-normal at even quantiles, so that all samples have one range."""
    contaminants = [name for name in proteome if proteome.is_contaminant(name)]
    names = [name for name in proteome if not proteome.is_contaminant(name)] or contaminants
    expression = np.random.default_rng([kind, 3]).standard_normal(len(names))
    expression += _WITHIN_KIND * np.random.default_rng([seed, 4]).standard_normal(len(names))
    chosen = [names[i] for i in expression.argsort()[-count:]]
    spread = NormalDist(0, _ABUNDANCE_DECADES)
    return dict.fromkeys(contaminants[:10], 3.0) | {
        name: 10 ** spread.inv_cdf((rank + 0.5) / len(chosen)) for rank, name in enumerate(chosen)
    }


def _digest(sequences: Sequence[str]) -> tuple[Bytes, Ints, Bools]:
    """Each peptide as a row of letters, the place of its protein, and whether it has a missed cleavage."""
    text = np.frombuffer("*".join(["", *sequences, "*" * ROW_WIDTH]).encode("ascii", "replace"), np.uint8)
    stop = text == ord("*")
    after_basic = ((text[:-1] == ord("K")) | (text[:-1] == ord("R"))) & (text[1:] != ord("P"))
    cuts = 1 + np.flatnonzero(after_basic | stop[:-1] | stop[1:])
    starts, ends = np.concatenate([cuts[:-1], cuts[:-2]]), np.concatenate([cuts[1:], cuts[2:]])
    others = np.cumsum(~np.isin(text, list("".join(RESIDUE_DA).encode())))
    whole = (others[ends - 1] == others[starts - 1]) & (ends - starts >= _LENGTHS[0]) & (ends - starts <= _LENGTHS[1])
    kept = np.flatnonzero(whole)
    kept = kept[starts[kept].argsort(kind="stable")]
    rows = sliding_window_view(text, ROW_WIDTH)[starts[kept]] * (np.arange(ROW_WIDTH) < (ends - starts)[kept, None])
    protein = np.cumsum([len(each) + 1 for each in sequences]).searchsorted(starts[kept])
    return rows, protein, kept >= len(cuts) - 1


def _response(keys: Keys, rows: Bytes, missed: Bools) -> Doubles:
    """The flux that each peptide would have in the median protein."""
    by_length = np.exp(-0.5 * (np.log(np.count_nonzero(rows, axis=1) / 12) / 0.6) ** 2)
    own = 10 ** (_RESPONSE_DECADES * normal(keys, "response"))
    flux: Doubles = _MEDIAN_FLUX * own * by_length * np.where(missed, _MISSED_CLEAVAGE, 1)
    return flux


def _in_fraction(keys: Keys, number: int, count: int) -> Doubles:
    """Each peptide's amount in one fraction, as a multiple of that in the same load of the whole digest.

    Pooling stretches that lie far apart leaves no likeness between the two dimensions, so a peptide's place is random.
    """
    middle = count * uniform(keys, "fraction")
    apart = np.abs((middle - number - 0.5 + count / 2) % count - count / 2)
    part: Doubles = np.clip((0.5 - apart) / _SPILL + 0.5, 0, 1) if count > 1 else np.ones(len(keys))
    return count * part
