import struct
import zlib
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from pepstream.engine import InputError
from pepstream.engine.feedback.prior_runs import PriorRuns, summarize_run
from tests.engine.feedback.steering import A1, A2, A3, B1, match, result


def test_a_peptide_has_its_best_match_all_its_ions_and_its_times_on_the_first_runs_clock():
    best = replace(match(A1, 3, ranking=((A1, 3.0, "P"),), second=match(B1)), evalue=1e-9, isotope=-1)
    first = [result(110, match(A1)), result(100, match(A1))]
    second = [result(130, best), result(150, match(A2)), result(170, match(A1))]

    peptides = PriorRuns.of(map(summarize_run, [first, second])).peptides

    assert {key: (each.first_s, each.last_s) for key, each in peptides.items()} == {A1: (100, 140), A2: (120, 120)}
    assert peptides[A1].ions == {(2, 0), (3, -1)}
    kept = peptides[A1].match
    assert (kept.evalue, kept.proteins, kept.ranking, kept.second.peptide) == (1e-9, best.proteins, best.ranking, B1)
    assert np.array_equal(kept.features, best.features)


def test_unidentified_ions_are_ranked_in_their_own_run_and_a_failed_run_has_none():
    misses = [result(50, match(A2), 0.9, intensity=1), result(60, match(A3), 0.9, intensity=9)]
    worked = summarize_run([result(10, match(A1)), *misses])

    ions = PriorRuns.of([worked, summarize_run(misses), summarize_run([]), worked]).unidentified

    assert [(each.first_s, each.rank) for each in ions] == [(60, 0), (50, 0.5)] * 2
    assert ions[-1].mass_da == pytest.approx(match(A2).mass_da) and len(ions[1:3]) == 2


def test_a_summary_of_version_1_is_read():
    """Field by field, as it is stored."""
    fields = [A1, A1, 2, ["P"], False, 3.0, 0.3, 1e-6, 1162.6, 1.5, 0, 0, 9, b"\0\0\x80\x3f", [], [], None]
    summary = {
        "version": 1,
        "offset_ppm": 1.5,
        "proformas": [A1],
        "sequences": [A1],
        "sole_proteins": ["P"],
        "matches": [msgpack.packb(fields)],
        "peptides": struct.pack("<dd", 1162.6, 1e-6),
        "psms": struct.pack("<diBb", 100, 0, 2, 1),
        "unidentified": struct.pack("<ddq", 50, 900.5, 3),
    }

    prior = PriorRuns.of([zlib.compress(msgpack.packb(summary))])

    (peptide,), (ion,) = prior.peptides.values(), prior.unidentified
    assert (peptide.mass_da, peptide.first_s, peptide.ions, peptide.match.features[0]) == (1162.6, 100, {(2, 1)}, 1)
    assert (ion.mass_da, ion.offset_ppm, ion.first_s, ion.ions) == (900.5, 1.5, 50, {(3, 0)})


@pytest.mark.parametrize(
    ("summary", "message"),
    [(summarize_run([])[:-5], "damaged"), (zlib.compress(msgpack.packb({"version": 2})), "needs a later release")],
)
def test_a_summary_that_cannot_be_read_is_refused(summary, message):
    with pytest.raises(InputError, match=message):
        PriorRuns.of([summary])


def test_accepted_further_peptides_count_also_beside_a_rejected_first_match():
    scan = result(100, match(A1, second=match(A2, second=match(A3))), 0.9)
    accepted, rejected = result(0, match(A2)).verdict, result(0, match(A3), 0.5).verdict
    scan.verdict.second = replace(accepted, second=rejected)

    prior = PriorRuns.of([summarize_run([scan])])

    assert list(prior.peptides) == [A2] and prior.peptides[A2].first_s == 100
    assert [each.mass_da for each in prior.unidentified] == [pytest.approx(match(A1).mass_da)]
