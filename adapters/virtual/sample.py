"""A digest as the ions that it sprays."""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA, WATER_DA
from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings

SCAN_RANGE_MZ = (350.0, 1500.0)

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
_OXYGEN_DA = 15.994915
_ENRICHED = 1.0  # the median amount of a peptidoform with one of the chemistry's variable modifications
_ISOBARIC_DA = 100  # a group on the N terminus that is heavier holds a charge, as the isobaric labels do
_STARTS_APART = 8  # without an enzyme, a peptide begins at one residue in so many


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
    heavy: Bools  # of the second channel, where a sample has two

    def take(self, chosen: Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))


@dataclass(frozen=True)
class _Channel:
    """The masses of peptides that carry some modifications on every site."""

    residue_da: Doubles  # by ASCII code
    nterm_da: float

    @classmethod
    def of(cls, mods: Sequence[Modification]) -> Self:
        residue_da = np.zeros(128)
        for letter, mass_da in RESIDUE_DA.items():
            residue_da[ord(letter)] = mass_da + sum(each.mass_da for each in mods if each.fits(letter))
        return cls(residue_da, sum(each.mass_da for each in mods if each.terminus))

    def masses_da(self, rows: Bytes) -> Doubles:
        return sum((self.residue_da[place] for place in rows.T), np.zeros(len(rows))) + WATER_DA + self.nterm_da


class Sample:
    """A part of `proteome`, digested, for a run of `minutes`.

    It is prepared as the search settings `chemistry` say: by default with trypsin and iodoacetamide. Variable
    modifications that are isotopic or replace a fixed one (SILAC, heavy dimethyl) make a second channel, mixed one to
    one. Each of the others is on one site of a further peptidoform. An isobaric label shows its reporter ions in MS2
    scans. `tmt` instead gives a TMT sample for an MS3 method, whose MS2 scans show none.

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
        chemistry: Settings | None = None,
        complexity: float = 1.0,
        load: float = 1.0,
        kind: int | None = None,
        proteins: int | None = None,
        factors: Mapping[str, float] | None = None,
        fraction: tuple[int, int] = (0, 1),
    ) -> None:
        if not 0 <= fraction[0] < fraction[1]:
            raise InputError(f"there is no fraction {fraction[0]} among {fraction[1]}: they count from 0")
        if tmt and chemistry:
            raise InputError("tmt is a chemistry of its own: give one of the two")
        self.duration_s, self.tmt = 60.0 * minutes, tmt
        self.chemistry = chemistry = chemistry or Settings.parse({"preset": "tmt"} if tmt else {})
        heavy = [each for each in chemistry.variable_mod if each.is_isotopic or each.replaced_da]
        self._enriched = [each for each in chemistry.variable_mod if each not in heavy and not _is_oxidation(each)]
        for each in (*chemistry.fixed_mod, *heavy, *self._enriched):
            if each.terminus and (each.terminus != "nterm" or each.residues or each in self._enriched):
                raise InputError(f"a virtual sample cannot have {each.description}: its ends take only labels")
        self._channels = [
            _Channel.of(chemistry.fixed_mod),
            *[_Channel.of([*chemistry.fixed_mod, *heavy])] * bool(heavy),
        ]
        self.is_isobaric = self._channels[0].nterm_da > _ISOBARIC_DA
        count = math.ceil((proteins or SAMPLE_PROTEINS_PER_MINUTE * minutes) * complexity)
        drawn, factors = _abundances(proteome, count, seed if kind is None else kind, seed), factors or {}
        self.abundance = {name: amount * factors.get(name, 1.0) for name, amount in drawn.items()}

        names = sorted(self.abundance, key=self.abundance.__getitem__, reverse=True)
        rows, protein, missed = _digest([proteome[name].sequence for name in names], chemistry)
        if not len(rows):
            raise InputError(f"{chemistry.enzyme.name} leaves no peptide of 7 to 35 residues to make a sample of")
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
        channels = [
            self._ionise(rows, flux[kept], faintest[kept], apex, missed, contaminant[kept], each)
            for each in (False, True)[: len(self._channels)]
        ]
        self.ions = Ions(*(np.concatenate([getattr(each, f.name) for each in channels]) for f in fields(Ions)))

    @cached_property
    def protein_of(self) -> dict[str, str]:
        """Of a shared peptide, the most abundant."""
        return dict(zip(self.peptides, map(self._names.__getitem__, self._protein.tolist()), strict=True))

    def residue_masses_da(self, peptide: str, heavy: bool = False) -> Doubles:
        channel = self._channels[heavy]
        masses = channel.residue_da[np.frombuffer(peptide.encode(), np.uint8)]
        masses[0] += channel.nterm_da
        return masses

    def _ionise(
        self,
        rows: Bytes,
        flux: Doubles,
        faintest: Doubles,
        apex: Doubles,
        missed: Bools,
        contaminant: Bools,
        heavy: bool,
    ) -> Ions:
        keys, count, lengths = self.keys, len(rows), np.count_nonzero(rows, axis=1)
        masses_da = [each.masses_da(rows) for each in self._channels]
        sigma_s = _FWHM_S / 2.355 * np.exp(_FWHM_SPREAD * normal(keys, "width"))

        # Each peptide comes plain, oxidised if it has a methionine, and in one peptidoform that no search will try.
        methionine, zeros = rows == ord("M"), np.zeros(count)
        peptide = np.tile(np.arange(count), 3 + len(self._enriched))
        site = np.concatenate([zeros, methionine.argmax(axis=1), lengths * uniform(keys, "unsearched site")])
        unsearched_da = np.take(_UNSEARCHED_DA, (len(_UNSEARCHED_DA) * uniform(keys, "unsearched mass")).astype(int))
        shift_da = np.concatenate([zeros, zeros + _OXYGEN_DA, unsearched_da])
        oxidised = _OXIDISED * methionine.any(axis=1) * np.exp(normal(keys, "oxidised"))
        part = np.concatenate([zeros + 1, oxidised, _UNSEARCHED * np.exp(normal(keys, "unsearched"))])
        moved = np.concatenate(
            [zeros, -0.08 + 0.02 * normal(keys, "oxidised time"), 0.02 + 0.04 * normal(keys, "unsearched time")]
        )
        for more in self._enriched_peptidoforms(rows):
            site, shift_da, part, moved = map(np.append, (site, shift_da, part, moved), more)
        differs = masses_da[0] != masses_da[-1]
        part = part * np.where(differs, 0.5, not heavy)[peptide]  # without a labelled site, both channels are one ion

        basic = sum(np.count_nonzero(rows == letter, axis=1) for letter in b"KRH")
        mean_charge = 0.95 + 0.45 * basic + 0.05 * lengths + 0.2 * self.is_isobaric + 0.15 * normal(keys, "charge")
        charges = np.arange(1, 6)
        shares = np.exp(-0.5 * ((charges - mean_charge[:, None]) / 0.42) ** 2) + 1e-12
        ion_flux = (flux[peptide] * part)[:, None] * (shares / shares.sum(axis=1, keepdims=True))[peptide]
        mz = (masses_da[heavy][peptide] + shift_da)[:, None] / charges + PROTON_DA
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
            np.full(len(parent), heavy),
        )

    def _enriched_peptidoforms(self, rows: Bytes) -> Iterator[tuple[Ints, Doubles, Doubles, Doubles]]:
        """For each modification: every peptide's site, its shift, its amount, and how much later it elutes."""
        for number, each in enumerate(self._enriched, 1):
            keys = self.keys + np.uint64(number)
            sites = np.isin(rows, list(each.residues.encode())).cumsum(axis=1)
            site = (sites > (sites[:, -1] * uniform(keys, "unsearched site"))[:, None]).argmax(axis=1)
            part = _ENRICHED * (sites[:, -1] > 0) * np.exp(normal(keys, "unsearched"))
            yield site, np.full(len(rows), each.mass_da), part, 0.02 + 0.04 * normal(keys, "unsearched time")


def _is_oxidation(mod: Modification) -> bool:
    """Every sample has some, whatever its chemistry."""
    return mod.residues == "M" and abs(mod.mass_da - _OXYGEN_DA) < 0.001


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


def _digest(sequences: Sequence[str], chemistry: Settings) -> tuple[Bytes, Ints, Bools]:
    """Each peptide as a row of letters, the place of its protein, and whether it has a missed cleavage."""
    text = np.frombuffer("*".join(["", *sequences, "*" * ROW_WIDTH]).encode("ascii", "replace"), np.uint8)
    enzyme = chemistry.enzyme
    starts, ends, missed = _cut(text, enzyme) if enzyme.specific_ends else _cut_anywhere(text, chemistry.length)
    others = np.cumsum(~np.isin(text, list("".join(RESIDUE_DA).encode())))
    whole = (others[ends - 1] == others[starts - 1]) & (ends - starts >= _LENGTHS[0]) & (ends - starts <= _LENGTHS[1])
    kept = np.flatnonzero(whole)
    kept = kept[starts[kept].argsort(kind="stable")]
    rows = sliding_window_view(text, ROW_WIDTH)[starts[kept]] * (np.arange(ROW_WIDTH) < (ends - starts)[kept, None])
    protein = np.cumsum([len(each) + 1 for each in sequences]).searchsorted(starts[kept])
    return rows, protein, missed[kept]


def _cut(text: Bytes, enzyme: Enzyme) -> tuple[Ints, Ints, Bools]:
    """Starts, ends and missed cleavages. With one specific end, each peptide is also there trimmed at one end."""
    cuts = 1 + np.flatnonzero(enzyme.cut_table[text[:-1], text[1:]])
    starts, ends = np.concatenate([cuts[:-1], cuts[:-2]]), np.concatenate([cuts[1:], cuts[2:]])
    missed = np.arange(len(starts)) >= len(cuts) - 1
    if enzyme.specific_ends == 2:
        return starts, ends, missed
    chance = _chances(text)[np.minimum(starts, len(text) - ROW_WIDTH)]
    trimmed, at_start = np.minimum(1 + chance // 2 % 5, ends - starts - 1), chance % 2
    return (
        np.append(starts, starts + trimmed * at_start),
        np.append(ends, ends - trimmed * (1 - at_start)),
        np.tile(missed, 2),
    )


def _cut_anywhere(text: Bytes, length: tuple[int, int]) -> tuple[Ints, Ints, Bools]:
    chances = _chances(text)
    starts = 1 + np.flatnonzero(chances[1:] % _STARTS_APART == 0)
    lengths = length[0] + chances[starts] // _STARTS_APART % (min(length[1], _LENGTHS[1]) - length[0] + 1)
    return starts, starts + lengths, np.zeros(len(starts), bool)


def _chances(text: Bytes) -> Ints:
    """A random number for each place, which depends only on the eight letters from there on."""
    return (keys_of(sliding_window_view(text, 8)[: len(text) - ROW_WIDTH + 1]) >> np.uint64(1)).astype(np.int64)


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
