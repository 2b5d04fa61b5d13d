import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.scan import Precursor
from pepstream.engine.search import exhaustive, precomputed
from pepstream.engine.search.correlogram import correlogram
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from tests.engine.search.slow import all_forms, in_window, random_proteome, scan_of, scorer

WIDE = {"precursor-tol": "8Da"}
SPACES = {
    "tryptic": {"precursor-tol": "40Da"},
    "narrow": {"enzyme": "none", "length": "7-12", "precursor-tol": "300ppm", "isotopes": "-1,0,1,2"},
    "ion trap": {"fragment-bin": 1.0005, "precursor-tol": "40Da"},
    "phospho": {"preset": "phospho", "length": "7-25", **WIDE},
    "semi-tryptic": {"enzyme": "semi-trypsin", "length": "7-30", **WIDE},
    "no enzyme": {"preset": "hla-1", "precursor-tol": "3Da"},
    "cuts before": {"enzyme": "semi-asp-n", "fixed-mod": ["nterm+28.0313", "cterm+4.0085"], "length": "6-20", **WIDE},
    "long": {"enzyme": "arg-c", "missed-cleavages": 6, "length": "28-60", "mass-range": "600-9000", **WIDE},
    "tmt with etd": {"preset": "tmt", "ions": "cz", "precursor-tol": "40Da"},
    "ethcd": {"ions": "bycz", "precursor-tol": "40Da"},
    "termini": {
        "variable-mod": ["Acetyl:protein-nterm", "nterm-QE-17.0265", "Amidated:cterm", "K+42.0106", "KR+14.0157"],
        "fixed-mod": ["protein-cterm+14.0157", "nterm-A+10"],
        "clip-methionine": True,
        "max-variable-mods": 2,
        **WIDE,
    },
}


def searcher_of(*sequences, **settings):
    proteome = Proteome(Protein(f"P{i}", "", sequence) for i, sequence in enumerate(sequences))
    return Searcher(proteome, Settings.parse(settings))


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(params=["precomputed", "made while searching"])
def either_size(request, monkeypatch):
    if request.param != "precomputed":
        monkeypatch.setattr(precomputed, "_MOST_BYTES", 0)


@pytest.mark.parametrize("space", SPACES)
def test_the_best_match_is_that_of_a_slow_scan_of_every_peptidoform(space, rng, either_size):
    settings, proteome = Settings.parse(SPACES[space]), random_proteome(rng)
    searcher, forms = Searcher(proteome, settings), list(all_forms(proteome, settings))
    masses_da = np.array([form.mass_da for form, _, _ in forms])
    fitting = np.flatnonzero((masses_da > 700) & (masses_da < settings.mass_range[1] - 10))

    for chosen in rng.choice(fitting, 30):
        series, charge = settings.ions or "by", int(rng.integers(1, 6))
        scan = scan_of(forms[chosen][0], rng, charge, series, seen=rng.choice([0, 0.2, 0.7]), noise=300)
        score = scorer(scan, searcher.scoring_for(scan))
        scored = [(score(forms[i][0]), *forms[i]) for i in np.flatnonzero(in_window(masses_da, scan, settings))]
        top = max(xcorr for xcorr, *_ in scored)

        match = searcher.search(scan)

        if top < 1e-4:
            assert match is None
            continue
        spelled = [row for row in scored if row[1].proforma.replace("I", "L") == match.proforma.replace("I", "L")]
        assert match.xcorr == pytest.approx(top, abs=1e-4)
        isomers = [row for row in scored if row[1].sequence == spelled[0][1].sequence] if match.sites else spelled
        assert max(row[0] for row in isomers) == pytest.approx(top, abs=1e-4)  # the sites choose among them
        assert match.mass_da == pytest.approx(spelled[0][1].mass_da, abs=1e-6)
        assert match.decoy == all(decoy for _, _, decoy, _ in spelled)
        assert set(match.proteins) == {"DECOY_" * decoy + name for _, _, decoy, name in spelled if decoy == match.decoy}


@pytest.mark.parametrize("space", ["tryptic", "phospho", "semi-tryptic", "no enzyme"])
def test_each_distinct_peptidoform_in_the_window_is_scored_once_with_its_decoy(space, rng, either_size):
    settings, proteome = Settings.parse(SPACES[space]), random_proteome(rng)
    targets = {form.proforma.replace("I", "L"): form for form, decoy, _ in all_forms(proteome, settings) if not decoy}
    forms = [form for form in targets.values() if 700 < form.mass_da < 4900]
    masses_da = np.array([form.mass_da for form in targets.values()])
    searcher = Searcher(proteome, settings)

    for chosen in rng.choice(len(forms), 20):
        scan = scan_of(forms[chosen], rng)
        assert searcher.search(scan).candidates == 2 * in_window(masses_da, scan, settings).sum()


@pytest.mark.parametrize("fragment_bin", [0.02, 1.0005])
@pytest.mark.parametrize("charge", [1, 2, 3, 4])
def test_xcorr_is_the_correlograms_peak_less_its_mean(fragment_bin, charge, rng):
    searcher = Searcher(random_proteome(rng), Settings.parse({"fragment-bin": fragment_bin, **WIDE}))
    forms = [form for form, _, _ in all_forms(searcher.proteome, searcher.settings) if 700 < form.mass_da < 3000]
    for chosen in rng.choice(len(forms), 5):
        scan = scan_of(forms[chosen], rng, charge, seen=0.7)
        match = searcher.search(scan)

        lags, values = correlogram(scan, Peptide.parse(match.proforma), charge, searcher.scoring_for(scan))

        assert match.xcorr == pytest.approx(values[lags == 0][0] - values[lags != 0].mean(), abs=1e-4)


@pytest.mark.parametrize("space", ["tryptic", "phospho", "termini"])
def test_where_precomputing_ends_changes_no_answer(space, rng, monkeypatch):
    settings, proteome = Settings.parse({**SPACES[space], "precursor-tol": "100Da"}), random_proteome(rng, 100)
    forms = [form for form, _, _ in all_forms(random_proteome(rng), settings) if 700 < form.mass_da < 4000]
    scans = [scan_of(forms[i], rng, noise=300) for i in rng.choice(len(forms), 60)]
    monkeypatch.setattr(precomputed, "_SLAB_GROUPS", 400)

    def answers(most_bytes):
        monkeypatch.setattr(precomputed, "_MOST_BYTES", most_bytes)
        matches = map(Searcher(proteome, settings).search, scans)
        return [(match.ranking, match.proteins, match.candidates) for match in matches]

    assert answers(0) == answers(60_000) == answers(64_000_000)


def test_a_peptide_that_every_protein_holds_names_them_all(rng):
    names = [f"protéine-{'x' * (i % 300)}-{i}" for i in range(70_000)]
    searcher = Searcher(Proteome(Protein(name, "", "YLYEIAR") for name in names), Settings())

    assert searcher.search(scan_of(Peptide.parse("YLYEIAR"), rng)).proteins == tuple(names)


def test_peaks_of_any_numeric_type_are_searched_alike_and_unequal_columns_are_refused(rng):
    searcher, scan = searcher_of("YLYEIAR"), scan_of(Peptide.parse("YLYEIAR"), rng)
    strided = np.column_stack([scan.mz, scan.intensity])

    assert (
        searcher.search(replace(scan, mz=strided[:, 0], intensity=strided[:, 1])).xcorr == searcher.search(scan).xcorr
    )
    with pytest.raises(ValueError, match="m/z values and 3 intensities"):
        searcher.search(replace(scan, intensity=scan.intensity[:3]))


def test_a_match_names_its_modifications_proteins_and_mass_error(rng):
    searcher = searcher_of("GGGRPEPMCIDEKAAAK", "AAKPEPMCIDEK", "AAARPEPMCIDEKR", "AAARAEMCIDPEKAAK", "KAEMCLDPEK")
    scan = scan_of(Peptide.parse("AEM[+15.9949]C[+57.021464]IDPEK"), rng)
    mass_da = (scan.precursor.mz - 1.00727646688) * 2
    scan.precursor.mz += (ISOTOPE_STEP_DA - 5e-6 * mass_da) / 2

    match = searcher.search(scan)

    assert (match.peptide, match.proforma) == ("AEMCIDPEK", "AEM[+15.9949]C[+57.0215]IDPEK")
    assert (match.proteins, match.decoy, match.isotope, match.missed_cleavages) == (("P3", "P4"), False, 1, 0)
    assert match.ppm == pytest.approx(-5, abs=0.01)
    assert match.ranking[0] == (match.proforma, match.xcorr, "P3")
    assert match.delta_cn == pytest.approx(1 - match.ranking[1][1] / match.xcorr)
    assert match.evalue < 1e-4


def test_a_decoy_that_spells_a_target_is_that_target(rng):
    match = searcher_of("ACDEFGHK", "HGFEDCAK").search(scan_of(Peptide.parse("HGFEDC[+57.021464]AK"), rng))

    assert (match.decoy, match.proteins) == (False, ("P1",))


def test_ties_favour_neither_targets_nor_decoys(rng):
    # Only y1 is in the spectrum, and a decoy shares it with its target.
    peptides = ["".join(rng.permutation(list("ADEFGHNSTVWY"))[:9]) + "K" for _ in range(200)]
    searcher = searcher_of(*peptides, **{"precursor-tol": "0.001Da"})
    decoys = 0
    for peptide in peptides:
        scan = scan_of(Peptide.parse(peptide), rng)
        mz = np.array([*np.arange(10.0, 19.0), 147.1128])
        decoys += searcher.search(replace(scan, mz=mz, intensity=np.ones(10, np.float32))).decoy

    assert 70 < decoys < 130


@pytest.mark.parametrize(("charge", "possible"), [(2, ()), (3, ()), (4, (3, 4))])
def test_an_unknown_charge_is_found(charge, possible, rng):
    scan = scan_of(Peptide.parse("LQSAPAAPPAPGPGQLTLR"), rng, charge)
    scan.precursor = Precursor(scan.precursor.mz, possible_charges=possible)

    assert searcher_of("LQSAPAAPPAPGPGQLTLR").search(scan).charge == charge


def test_no_peaks_above_the_precursor_mean_charge_1(rng):
    scan = scan_of(Peptide.parse("YLYEIAR"), rng, charge=1)
    scan.precursor.charge = None

    assert searcher_of("YLYEIAR").search(scan).charge == 1


@pytest.mark.parametrize(
    ("fields", "chosen"),
    [
        ({}, "b and y ions in bins of 0.02 m/z (offset 0, with flanks)"),
        ({"analyzer": "ion_trap"}, "b and y ions in bins of 1.0005 m/z (offset 0.4, no flanks)"),
        ({"activation": "etd"}, "c and z ions in bins of 0.02 m/z (offset 0, with flanks)"),
        ({"activation": "ethcd"}, "b, y, c and z ions in bins of 0.02 m/z (offset 0, with flanks)"),
    ],
)
def test_bins_and_ions_follow_the_scan_unless_they_are_fixed(fields, chosen, rng):
    scan = scan_of(Peptide.parse("YLYEIAR"), rng, **fields)
    fixed = searcher_of("YLYEIAR", ions="by", fragment_bin=0.05)

    assert str(searcher_of("YLYEIAR").scoring_for(scan)) == chosen
    assert str(fixed.scoring_for(scan)) == "b and y ions in bins of 0.05 m/z (offset 0, with flanks)"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"level": 3}, "not an MS2 scan"),
        ({"precursor": None}, "no precursor"),
        ({"mz": np.empty(0), "intensity": np.empty(0, np.float32)}, "too few peaks"),
        ({"precursor": Precursor(464.25, 40)}, "charge out of range"),
        ({"precursor": Precursor(464.25, -2)}, "charge out of range"),
        ({"precursor": Precursor(1e12, 2)}, "mass out of range"),
        ({"precursor": Precursor(float("nan"), 2)}, "mass out of range"),
    ],
)
def test_a_scan_that_cannot_be_searched_is_skipped_with_its_reason(change, reason, rng):
    searcher, scan = searcher_of("YLYEIAR"), replace(scan_of(Peptide.parse("YLYEIAR"), rng), **change)
    searcher.is_cheap(scan)

    with pytest.raises(Skipped) as skipped:
        searcher.search(scan)

    assert skipped.value.reason == reason


@pytest.mark.parametrize("value", [0.0, -5.0, 1e30, float("nan"), float("inf"), 3e38])
@pytest.mark.parametrize("column", ["mz", "intensity"])
def test_absurd_peaks_leave_no_trace_on_the_next_scan(column, value, rng):
    searcher = searcher_of("YLMEMAR", precursor_tol="5000Da")
    scan = scan_of(Peptide.parse("YLM[+15.9949]EMAR"), rng)
    before, spoilt = searcher.search(scan), getattr(scan, column).copy()
    spoilt[::3] = value

    searcher.search(replace(scan, **{column: spoilt}))

    after = searcher.search(scan)
    assert (after.xcorr, after.evalue, after.sites) == (before.xcorr, before.evalue, before.sites)


def test_threads_that_share_a_searcher_get_the_same_answers(rng):
    searcher = Searcher(random_proteome(rng), Settings.parse(SPACES["no enzyme"]))
    forms = [form for form, _, _ in all_forms(searcher.proteome, searcher.settings) if form.mass_da > 700]
    scans = [scan_of(forms[i], rng, noise=int(rng.choice([40, 6000]))) for i in rng.choice(len(forms), 200)]

    def answer(scan):
        match = searcher.search(scan)
        return match.ranking, match.evalue, match.features.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, scans)) == [answer(scan) for scan in scans]


def test_a_large_space_is_not_cheap(rng):
    proteome, scan = random_proteome(rng, 1000), scan_of(Peptide.parse("YLYEIARYLYEIAR"), rng)

    assert Searcher(proteome, Settings()).is_cheap(scan)
    assert not Searcher(proteome, Settings.parse({"enzyme": "none", "precursor-tol": "30Da"})).is_cheap(scan)


def test_a_second_peptide_is_found_once_the_firsts_peaks_are_gone(rng):
    first, second = Peptide.parse("HLVDEPQNLIK"), Peptide.parse("TVMENFVAFGGK")
    searcher = searcher_of(first.sequence, second.sequence, "AAAAAAAGLSDGEWQQK", chimeric="on")
    weaker = scan_of(second, rng, seen=0.8, noise=0).mz
    mixed, alone = scan_of(first, rng, extra_mz=weaker), scan_of(first, rng)
    mixed.precursor.isolation = alone.precursor.isolation = (649.9, 654.0)

    match, lone = searcher.search(mixed), searcher.search(alone)

    assert (match.peptide, match.second.peptide, match.second.charge) == (first.sequence, second.sequence, 2)
    assert match.second.evalue < 1e-3
    assert lone.second is None or lone.second.evalue > 0.01


@pytest.mark.parametrize("copies", [2, 64, 65, 3000])
@pytest.mark.parametrize(("spelling", "prefix"), [("YLYEIAR", ""), ("AIEYLYR", "DECOY_")])
def test_shared_peptides_name_each_protein_once_and_have_their_specific_ends(copies, spelling, prefix, rng):
    searcher = searcher_of(*["YLYEIAR"] * (copies - 2), "YLYEIARYLYEIAR")
    scan = scan_of(Peptide.parse(spelling), rng)

    for match in (searcher.search(scan), searcher.search(scan)):
        assert match.proteins == tuple(f"{prefix}P{i}" for i in range(copies - 1))
        assert match.features[-1] == 2


def test_the_names_of_a_peptide_in_many_proteins_are_made_once(rng):
    searcher, scan = searcher_of(*["YLYEIAR"] * 500), scan_of(Peptide.parse("YLYEIAR"), rng)

    assert searcher.search(scan).proteins is searcher.search(scan).proteins


def test_a_scan_with_too_many_candidates_is_skipped_and_the_next_is_searched(rng, monkeypatch, either_size):
    proteome, settings = random_proteome(rng), Settings.parse(SPACES["phospho"] | {"precursor-tol": "200Da"})
    unlimited = Searcher(proteome, settings)
    light, heavy = (scan_of(Peptide.parse("YLYEIAR" * times), rng) for times in (1, 3))
    expected, count = unlimited.search(light), unlimited.search(heavy).candidates
    assert expected.candidates < count

    monkeypatch.setattr(exhaustive, "MOST_CANDIDATES", count)
    assert Searcher(proteome, settings).search(heavy).candidates == count
    monkeypatch.setattr(exhaustive, "MOST_CANDIDATES", count - 1)
    limited = Searcher(proteome, settings)
    with pytest.raises(Skipped, match=r"too many candidates: over .* --precursor-tol"):
        limited.search(heavy)
    after = limited.search(light)
    assert (after.ranking, after.evalue) == (expected.ranking, expected.evalue)


# Each of 50 serines can take any of five modifications: billions of positional isomers from one peptide.
ENDLESS = {"variable-mod": [f"S+{mass}" for mass in (10, 11, 12, 13, 14)], "max-variable-mods": 5}


def test_a_scan_with_countless_isomers_is_never_cheap_however_rare_its_sites_are(rng):
    searcher = searcher_of("S" * 49 + "K", "G" * 100_000, precursor_tol="3Da", **ENDLESS)
    scan = scan_of(Peptide.parse("S" * 49 + "K[+60]"), rng, charge=3)

    assert not searcher.is_cheap(scan)
    assert not searcher.is_cheap(replace(scan, precursor=Precursor(scan.precursor.mz)))


def test_only_a_space_too_large_for_live_use_has_a_warning(rng):
    proteome = random_proteome(rng, 300)
    mods = {"variable-mod": ["STY+80", "M+16", "NQ+1", "KR+14", "DE+22"], "max-variable-mods": 5}

    assert Searcher(proteome, Settings.parse({"precursor-tol": "500Da"})).warning is None
    warning = Searcher(proteome, Settings.parse({"precursor-tol": "500Da", **mods})).warning
    assert "too large for live use" in warning
    assert "--precursor-tol" in warning


def test_an_interrupt_ends_a_search_under_way_and_all_later_ones(rng, monkeypatch):
    monkeypatch.setattr(exhaustive, "MOST_CANDIDATES", 2**60)
    searcher = searcher_of("S" * 49 + "K", "YLYEIAR", precursor_tol="500Da", **ENDLESS)
    timer = threading.Timer(0.05, searcher.interrupt)
    timer.start()

    for peptide in ("S" * 49 + "K", "YLYEIAR"):
        with pytest.raises(Skipped, match="interrupted"):
            searcher.search(scan_of(Peptide.parse(peptide), rng))


def test_an_interrupt_does_not_wait_for_sequest_1994(rng, monkeypatch):
    searcher, scan = searcher_of("YLYEIAR", scoring="sequest-1994"), scan_of(Peptide.parse("YLYEIAR"), rng)
    assert searcher.search(scan).peptide == "YLYEIAR"
    released = threading.Event()

    def endless(_method, _scan):
        searcher.interrupt()
        released.wait(30)

    monkeypatch.setattr("pepstream.engine.methods.Sequest1994.search", endless)
    for _ in range(2):
        with pytest.raises(Skipped, match="interrupted"):
            searcher.search(scan)
        searcher.interrupt()
    released.set()
