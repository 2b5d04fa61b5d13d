from dataclasses import replace
from functools import cache

import pytest

from pepstream.engine import Searcher, Settings
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.simulation.experiment import SCALES, Experiment, policy_table
from pepstream.service.simulation.scorecard import Scorecard

EXPERIMENT = Experiment(minutes=0.5, proteins=60)


@cache
def acquired():
    """A run's instrument, its outcome, and all its results."""
    proteome, kept = EXPERIMENT.proteome(), []
    (instrument,) = EXPERIMENT.instruments(proteome)
    return (
        instrument,
        Injections(Searcher(proteome, Settings()), policy_table("exclude")).acquire(instrument, kept.append),
        kept,
    )


def figures(*runs):
    scorecard = Scorecard(EXPERIMENT.proteome())
    for run in runs:
        scorecard.add(acquired()[0], run)
    return scorecard.figures()


def test_further_peptides_are_searched_and_counted():
    _, run, kept = acquired()
    firsts = [replace(each, verdict=each.verdict and replace(each.verdict, second=None)) for each in run.final]

    assert figures(run)["psms"] > 1.1 * figures(replace(run, final=firsts))["psms"]
    assert [each.seq for each in kept] == list(range(1, len(kept) + 1)) and all(len(each.scan.mz) for each in kept)


def test_matches_that_their_scans_did_not_hold_are_false():
    _, run, _ = acquired()
    seqs = [each.seq for each in run.final]
    moved = [replace(each, seq=seqs[place - len(seqs) // 2]) for place, each in enumerate(run.final)]
    right, wrong = figures(run), figures(replace(run, live=moved, final=moved))

    assert (
        right["peptides"] > 100 and wrong["proteins"] <= wrong["peptides"] < 4
    )  # a strong ion lasts for half of this run
    for key in ("psm_fdp", "peptide_fdp", "protein_fdp", "false_driver_share"):
        assert right[key] < 0.06 and wrong[key] > 0.9


def test_entrapment_counts_the_proteins_that_the_sample_lacks():
    instrument, run, _ = acquired()
    absent = tuple(name for name in EXPERIMENT.proteome() if name not in instrument.sample.abundance)
    accepted = [each for each in run.report.peptides if each.accepted]
    peptides = [replace(each, proteins=absent[:1]) if place < 10 else each for place, each in enumerate(accepted[:100])]

    # About half of the database is absent, so as many false matches again fall on the proteins that are there.
    entrapment = figures(replace(run, report=replace(run.report, peptides=peptides)))["peptide_entrapment"]
    assert entrapment == pytest.approx(0.22, abs=0.05)


def test_repeats_are_a_share_of_the_first_runs_peptides():
    _, run, _ = acquired()
    found = figures(run, replace(run, final=run.final[: len(run.final) // 2]), run)
    first, half, _ = found["peptides_by_run"]

    assert half < first and found["repeated_by_run"] == [pytest.approx(half / first, abs=1e-5), 1]


def test_fractions_and_replicates_exclude_nothing_of_each_other():
    def ms2_scans(**keys):
        instruments = replace(EXPERIMENT, **keys).instruments(EXPERIMENT.proteome())
        return [sum(scan.level == 2 for scan in each.scans()) for each in instruments]

    iterative, batch = (ms2_scans(runs=2, load=0.1, batch=batch) for batch in (False, True))
    fractions = ms2_scans(fractions=2, load=0.1)

    assert iterative[0] == batch[0] and iterative[1] < 0.7 * batch[1]
    assert fractions == ms2_scans(fractions=2, load=0.1, batch=True)


def test_human_scale_has_ten_thousand_proteins_of_twenty_thousand():
    human = SCALES["human"]

    assert (len(human.proteome()), human.proteins) == (20_010, 10_000)  # ten are contaminants
    assert len(acquired()[0].sample.abundance) == 10 + EXPERIMENT.proteins
