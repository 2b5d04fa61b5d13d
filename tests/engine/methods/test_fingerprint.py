import math
from itertools import product

import numpy as np
import pytest

from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.methods import Digest, recalibrate, search_fingerprint
from pepstream.engine.methods.fingerprint.recalibration import TRYPSIN_MH
from pepstream.engine.methods.fingerprint.scores import probability_scores
from tests.engine.methods.synthetic import mh_of, proteome_of, random_proteome, tryptic

DIGEST = Digest(random_proteome(300))


def masses_of(name, count):
    return [mh_of(peptide) for peptide in tryptic(DIGEST.proteome[name].sequence)[:count]]


def test_the_probability_is_the_sum_over_all_ways_to_match_as_many():
    chance = np.array([0.01, 0.002, 0.05, 0.0001])
    p = 1 - (1 - chance) ** 30
    ways = [(sum(hits), np.where(hits, p, 1 - p).prod()) for hits in product([0, 1], repeat=4)]
    expected = [-10 * math.log10(sum(each for hits, each in ways if hits >= k)) for k in (1, 2, 4)]
    assert probability_scores(chance, np.full(3, 30), np.array([1, 2, 4])) == pytest.approx(expected)


def test_a_probability_too_small_for_a_float_still_has_its_score():
    assert probability_scores(np.full(200, 1e-6), np.array([1]), np.array([200])) == pytest.approx([12_000])


def test_a_mixture_is_taken_apart():
    hits = search_fingerprint(
        masses_of("random7", 10) + masses_of("random8", 7) + [999.9], DIGEST, tol="10ppm", mixture=True
    )
    assert [(hit.protein, hit.matched, hit.rank) for hit in hits] == [("random7", 10, 1), ("random8", 7, 2)]
    assert hits[-1].unmatched == (999.9,)


def test_a_mass_given_twice_over_adds_no_evidence():
    masses = masses_of("random7", 5)
    once, twice = (search_fingerprint(each, DIGEST)[0] for each in (masses, masses + [m + 1e-4 for m in masses]))
    assert (twice.matched, twice.score) == (10, pytest.approx(once.score, abs=0.5))


def test_recalibration_brings_a_drifted_list_within_tolerance():
    true = masses_of("random7", 8)
    drifted = [mass * (1 + 80e-6) + 0.02 for mass in (*true, *TRYPSIN_MH)]
    assert recalibrate(drifted, TRYPSIN_MH) == pytest.approx(true, abs=1e-6)
    assert recalibrate([1000.1, 2000.2], [1000.0]) == pytest.approx([2000.0])
    with pytest.raises(InputError, match=r"no mass lies within 200ppm of a calibrant \(842.5094"):
        recalibrate([1234.5], TRYPSIN_MH)


def test_filters_choose_the_entries_and_set_the_threshold():
    proteome = Proteome(
        [
            Protein("a_BOVIN", "Like that of Mus musculus OS=Bos taurus", "LVNELTEFAK"),
            Protein("a_MOUSE", "OS=Mus musculus", "LVNELTEFAK" + "G" * 100),
        ]
    )
    for options, name in (
        ({"species": "mus musculus"}, "a_MOUSE"),
        ({"species": "BOVIN"}, "a_BOVIN"),
        ({"protein_kda": (5, 9)}, "a_MOUSE"),
    ):
        (hit,) = search_fingerprint([mh_of("LVNELTEFAK")], Digest(proteome), **options)
        assert (hit.protein, hit.threshold) == (name, pytest.approx(13.01, abs=0.01))


def test_average_masses_are_matched_with_their_modifications():
    digest = Digest(proteome_of(a="TCVADESHAGCEK"), average=True)
    assert search_fingerprint([1464.57], digest, tol="0.05Da", rank="count")[0].matched == 1


def test_a_substitution_keeps_the_cleavage_site():
    digest, anchor = Digest(proteome_of(a="GGGGGGKWWWWWKDDDDDDK")), mh_of("GGGGGGK")
    for changed, expected in (("WWWWWR", [("K6R",)]), ("WWWWWP", []), ("DDDDDDP", [("K7P",)])):
        (hit,) = search_fingerprint([anchor, mh_of(changed)], digest, tol="1ppm", homology=True)
        assert [match.substitutions for match in hit.matches if match.substitutions] == expected


@pytest.mark.parametrize(
    ("masses", "options", "cause"),
    [
        ([], {}, "needs peptide masses"),
        ([math.nan], {}, "needs peptide masses"),
        (range(500, 3000), {}, "2,500 masses would match every protein"),
        ([900], {"homology": True, "rank": "probability"}, "rank by count"),
        ([900], {"mixture": True, "rank": "mowse"}, "needs the probability score"),
        ([900], {"species": "dodo"}, "none of the 300 entries"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(masses, options, cause):
    with pytest.raises(InputError, match=cause):
        search_fingerprint(masses, DIGEST, **options)


@pytest.mark.parametrize("options", [{}, {"rank": "mowse"}, {"homology": True}, {"mixture": True}])
def test_masses_that_match_nothing_give_no_hit(options):
    assert search_fingerprint([100.5], DIGEST, **options) == []
