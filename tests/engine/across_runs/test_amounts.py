import numpy as np
import pytest

from pepstream.engine.across_runs.amounts import across_runs
from pepstream.engine.across_runs.design import columns_of, completed
from pepstream.engine.across_runs.inputs import Assay, Precursors
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.labels import LABELS
from tests.engine.across_runs.made_up import Proteins
from tests.engine.across_runs.mixture import Mixture

TMT, ITRAQ4 = LABELS[0], LABELS[2]


def test_three_species_on_the_virtual_instrument(tmp_path):
    mixture = Mixture(tmp_path, minutes=1.5, seed=1, lone_runs=1, chimeric="off")
    transfers, _, to_absent = mixture.transfers()

    for amounts in (mixture.plain, mixture.matched):
        *common, rare = map(np.median, mixture.ratios(amounts))
        assert common == pytest.approx([1, 2], rel=0.1)
        assert 1 / 6 < rare < 3 / 8  # a run this short has only a handful of these proteins: see the benchmark
    assert (np.array(mixture.missing(mixture.matched)) < np.array(mixture.missing(mixture.plain)) / 2).all()
    assert to_absent <= 0.02 * transfers


def test_a_single_run_has_the_sums_of_the_peptides_that_no_other_group_holds():
    proteins = Proteins(2)
    proteins.groups[1].peptides.append(proteins.groups[0].peptides[0].replace("L", "I"))

    amounts = proteins.across([proteins.run("a")])

    assert amounts.proteins[:, 0] == pytest.approx([proteins.areas[1:3].sum(), proteins.areas[3:].sum()])


def test_the_load_is_taken_out_although_two_fifths_of_the_proteins_double():
    proteins = Proteins(1000)
    changed, noise = proteins.protein < 400, proteins.rng.lognormal(0, 0.25, 3000)
    runs = [proteins.run("a"), proteins.run("b", 3 * noise * np.where(changed, 2, 1))]

    a, b = proteins.across(runs).proteins.T
    raw_a, raw_b = proteins.across(runs, normalise=False).proteins.T

    assert [np.median((b / a)[:400]), np.median((b / a)[400:])] == pytest.approx([2, 1], rel=0.04)
    assert np.median((raw_b / raw_a)[400:]) == pytest.approx(3, rel=0.03)


def test_the_amounts_do_not_depend_on_how_the_precursors_are_numbered():
    proteins = Proteins(30, each=12)
    runs = [proteins.run(name, proteins.rng.lognormal(0, 0.3, 360), proteins.rng.random(360) < 0.6) for name in "abcd"]
    expected, backwards = proteins.across(runs).proteins, proteins.precursors.proforma[::-1]
    for run in runs:
        run.rows["precursor"] = 359 - run.rows["precursor"]
        run.rows[:] = run.rows[::-1].copy()

    amounts = across_runs(Precursors(backwards, backwards, proteins.precursors.charge), runs, proteins.groups)

    np.testing.assert_array_equal(amounts.proteins, expected)


def test_fractions_are_summed_and_one_that_is_missing_is_pointed_out():
    proteins = Proteins(40)
    share = proteins.rng.random(120)
    parts = {"a1": share, "a2": 1 - share, "b1": 1 - share, "b2": share, "c1": share}
    design = [Assay(run, sample=run[0].upper(), fraction=run[1]) for run in parts]

    amounts = proteins.across([proteins.run(*each) for each in parts.items()], design)

    assert [each.name for each in amounts.columns] == ["A", "B", "c1"] and amounts.notes[-1].endswith("too low: c1.")
    assert amounts.proteins[:, 0] == pytest.approx(amounts.proteins[:, 1], rel=1e-5)
    assert amounts.correlations()[0] == pytest.approx([1, 1, np.corrcoef(np.log(amounts.proteins.T))[0, 2]])


@pytest.mark.parametrize(
    ("factors", "identified", "words"),
    [
        (np.nan, slice(None), "no MS1 scans or no identified peak in them: b."),
        (0.001, slice(None), "more than 4-fold: b."),
        (1, slice(80, 96), "share fewer than 10 proteins: b."),
        (1, slice(90, 170), "If they are fractions"),
    ],
)
def test_a_run_that_cannot_be_compared_is_pointed_out(factors, identified, words):
    proteins = Proteins(60)
    runs = [proteins.run("a", 1, slice(100)), proteins.run("c", 1, slice(100)), proteins.run("b", factors, identified)]

    assert words in " ".join(proteins.across(runs).notes)


def plexes(proteins, *channels):
    """Each plex samples each precursor with a height of its own."""
    heights = (proteins.rng.lognormal(0, 1, (len(proteins.areas), 1)) for _ in channels)
    return [proteins.run(f"p{n}", own * next(heights), label=ITRAQ4) for n, own in enumerate(channels, 1)]


@pytest.mark.parametrize("reference", [{"sample": "mix"}, {"condition": "Pool"}])
def test_plexes_are_linked_by_their_reference_channels(reference):
    proteins = Proteins(50)
    raised = np.where((proteins.protein < 10)[:, None], [1, 3, 3, 3], 1)
    design = [
        Assay(run, channel, **(reference if channel == "iTRAQ4plex-114" else {}))
        for run in ("p1", "p2")
        for channel in ("iTRAQ4plex-114", "115", "116")
    ]

    amounts = proteins.across(plexes(proteins, np.array([1, 2, 1, 1]), raised * [1, 1, 0.5, 1]), design)

    assert [each.name for each in amounts.columns] == ["p1:114", "p1:115", "p1:116", "p2:114", "p2:115", "p2:116"]
    ratios = amounts.proteins / amounts.proteins[:, :1]
    assert ratios[0] == pytest.approx([1, 1, 1, 1, 3, 3]) and ratios[-1] == pytest.approx(1) and not amounts.notes


def test_plexes_without_a_reference_are_linked_by_their_means_and_an_unused_channel_is_not_raised():
    proteins = Proteins(50)

    amounts = proteins.across(plexes(proteins, np.array([1, 1, 1, 0.05]), np.ones(4)))

    assert amounts.proteins[0] / amounts.proteins[0, 0] == pytest.approx([1, 1, 1, 0.05, 1, 1, 1, 1])
    assert "not normalised: p1:117." in amounts.notes[0] and "no reference channel" in amounts.notes[1]


@pytest.mark.parametrize(
    ("given", "channel"),
    [("TMT126", "126"), ("tmt10plex-127c", "127C"), ("TMT128", "128C"), ("131", "131N"), ("TMT11_131 C", "131C")],
)
def test_a_channel_may_be_written_in_several_ways(given, channel):
    assert [each.channel for each in completed([Assay("a", given)], ["a"], TMT)] == [channel]


def test_a_fraction_that_was_injected_twice_is_not_added_twice():
    design = [Assay(run, "label free sample", "s", run[1]) for run in ("a1", "a2", "b1", "b2")]

    columns = columns_of(completed(design, ["a1", "b1", "a2", "b2"], None))

    assert [(each.name, each.runs) for each in columns] == [("s", ("a1", "a2")), ("s~2", ("b1", "b2"))]


@pytest.mark.parametrize(
    ("design", "label", "words"),
    [
        ([Assay("x")], None, "names 'x', but the project has no such run"),
        ([Assay("a", "126")], None, "not searched with an isobaric label"),
        ([Assay("a", "134N")], TMT, "but TMT has 126, 127N"),
        ([Assay("a", sample="1"), Assay("a", sample="2")], None, "two different rows for run 'a'"),
        ([Assay("a", "126", "s", "1"), Assay("a", "127N", "t", "2")], TMT, "more than one fraction"),
        ([Assay("a", fraction="1"), Assay("b", fraction="2")], None, "no sample"),
    ],
)
def test_a_wrong_design_is_refused(design, label, words):
    with pytest.raises(InputError, match=words):
        columns_of(completed(design, ["a", "b"], label))


def test_runs_with_different_labels_are_refused():
    proteins = Proteins(1)

    with pytest.raises(InputError, match="run 'b' has TMT but run 'a' has none"):
        proteins.across([proteins.run("a"), proteins.run("b", label=TMT)])
