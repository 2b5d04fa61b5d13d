import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pepstream.adapters.virtual.fragments import Fragmenter
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine import InputError, Proteome
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein
from pepstream.engine.settings import Settings

proteome = cache(lambda: make_proteome(2))


@cache
def sample(seed=1, kind=0, **keys):
    return Sample(proteome(), 2, seed, kind=kind, **keys)


def plain(sample):
    """The place of each unmodified ion, by peptide and charge."""
    ions = sample.ions
    return {(sample.peptides[ions.peptide[i]], ions.charge[i]): i for i in np.flatnonzero(ions.shift_da == 0)}


def test_the_digest_is_that_of_a_plain_split():
    proteins = [*list(proteome().values())[10:30], Protein("odd", "", "AAAAAAAKPAAAARCCCCXCCCKDDDDDDDD")]
    expected = {}
    for protein in proteins:
        pieces = re.split(r"(?<=[KR])(?!P)", protein.sequence)
        for peptide in (*pieces, *map(str.__add__, pieces, pieces[1:])):
            if 7 <= len(peptide) <= 35 and "X" not in peptide:
                expected[peptide] = protein.name

    loaded = Sample(Proteome(proteins), load=1e12)

    assert loaded.protein_of == expected
    for (peptide, charge), ion in plain(loaded).items():
        mass_da = Peptide.with_fixed(peptide, Settings().fixed_mod).mass_da
        assert loaded.ions.mz[ion] == pytest.approx(mz_of(mass_da, charge), abs=1e-5)


@pytest.mark.parametrize("enzyme", ["lys-n", "glu-c", "semi-trypsin", "none"])
def test_any_enzyme_gives_peptides_that_a_search_with_it_has(enzyme):
    chemistry, few = Settings.parse({"enzyme": enzyme, "length": "7-35"}), Proteome(list(proteome().values())[10:14])
    searched, whole = (
        {each.sequence[start:end] for each in few.values() for start, end in rule.digest(each.sequence, 1, (7, 35))}
        for rule in (chemistry.enzyme, replace(chemistry.enzyme, specific_ends=2))
    )

    peptides = set(Sample(few, chemistry=chemistry, load=1e12).peptides)

    assert len(peptides) > 50 and {each for each in whole if enzyme != "none"} <= peptides <= searched
    assert (peptides == whole) == (chemistry.enzyme.specific_ends == 2)


def test_a_heavy_channel_has_its_label_on_every_site_and_a_modification_is_on_one():
    mods = ["Label:13C(6)15N(2):K", "Phospho:STY"]
    made = Sample(
        Proteome([Protein("one", "", "AASAKPAATAKLLGGAALLGGR")]),
        chemistry=Settings.parse({"variable-mod": mods}),
        load=1e6,
    )
    ions, doubly = made.ions, {}
    for i in np.flatnonzero((ions.charge == 2) & ((ions.shift_da == 0) | (ions.shift_da > 79))):
        peptide = made.peptides[ions.peptide[i]]
        shift_da = 2 * (ions.mz[i] - mz_of(Peptide.with_fixed(peptide, ()).mass_da, 2))
        doubly.setdefault(peptide, set()).add(round(shift_da, 2))
        assert not ions.shift_da[i] or peptide[ions.site[i]] in "ST"

    assert doubly["AASAKPAATAK"] == {0, 16.03, 79.97, 95.99} and doubly["LLGGAALLGGR"] == {0}


def test_a_chemistry_that_cannot_be_made_is_refused():
    with pytest.raises(InputError, match="cannot have Acetyl"):
        sample(chemistry=Settings.parse({"variable-mod": "Acetyl:protein-nterm"}))
    with pytest.raises(InputError, match="one of the two"):
        sample(tmt=True, chemistry=Settings())


def test_a_peptide_sprays_elutes_and_breaks_alike_in_every_sample():
    samples = sample(), sample(seed=2, kind=5)
    places = [plain(each) for each in samples]
    shared = sorted(places[0].keys() & places[1].keys())
    responses, apexes, patterns = [], [], []
    for each, place in zip(samples, places, strict=True):
        ions = [place[key] for key in shared]
        responses.append(each.ions.flux[ions] / [each.abundance[each.protein_of[peptide]] for peptide, _ in shared])
        apexes.append(each.ions.apex[ions])
        patterns.append(np.array(Fragmenter(each, each.ions, None).pattern(ions[0])))

    assert len(shared) > 500 and responses[0] == pytest.approx(responses[1])
    assert 0.001 < np.std(apexes[0] - apexes[1]) < 0.003
    assert (patterns[0] == patterns[1]).all()


def test_samples_of_one_kind_have_like_amounts_and_others_do_not():
    def likeness(one, other):
        shared = list(one.abundance.keys() & other.abundance.keys())
        logarithms = [np.log([each.abundance[name] for name in shared]) for each in (one, other)]
        return len(shared) / len(one.abundance), np.corrcoef(logarithms)[0, 1]

    (shared, correlation), (by_chance, unrelated) = (likeness(sample(), sample(2, kind)) for kind in (0, 1))

    assert 0.8 < shared < 0.97 and 0.7 < correlation < 0.95
    assert by_chance < 0.65 and abs(unrelated) < 0.3


def test_fractions_share_out_each_peptide_and_reach_deeper():
    whole, fractions = sample(), [sample(fraction=(number, 4)) for number in range(4)]
    strong = {key: whole.ions.flux[ion] for key, ion in plain(whole).items() if whole.ions.flux[ion] > 500}
    fluxes = np.array(
        [[each.ions.flux[at[key]] if key in at else 0 for key in strong] for each in fractions for at in [plain(each)]]
    )

    assert fluxes.mean(axis=0) == pytest.approx(list(strong.values()), rel=0.01)
    assert 0.6 < np.mean(np.count_nonzero(fluxes, axis=0) == 1) < 0.8
    assert len({peptide for each in fractions for peptide in each.peptides}) > 1.15 * len(whole.peptides)
    with pytest.raises(InputError, match="no fraction 4 among 4"):
        sample(fraction=(4, 4))


def test_factors_change_the_amounts_of_their_proteins_alone():
    *_, absent, tripled = sample().abundance
    mixed = Sample(proteome(), 2, 1, kind=0, factors={absent: 0, tripled: 3})
    before, after = plain(sample()), plain(mixed)
    ratios = {
        (mixed.protein_of[key[0]] == tripled, round(mixed.ions.flux[after[key]] / sample().ions.flux[before[key]], 6))
        for key in before.keys() & after.keys()
    }

    assert ratios == {(True, 3), (False, 1)} and absent not in mixed.protein_of.values()
