import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.search.slow import all_forms, ions_mz, random_proteome, scan_of

PHOSPHO = Settings.parse({"preset": "phospho"})
PHOSPHORIC_ACID_DA = 97.9769


def sites_of(scan, sequence, settings=PHOSPHO):
    match = Searcher(Proteome([Protein("P", "", sequence)]), settings).search(scan)
    return {place: chance for place, _, chance in match.sites}


def without_ions(scan, form, bonds):
    """The scan without the b and y ions of these bonds, counted from 1."""
    lost = [mz for bond in bonds for mz in (form.fragment_mz("b")[bond - 1], form.fragment_mz("y")[-bond])]
    kept = np.abs(scan.mz[:, None] - lost).min(axis=1) > 0.05
    scan.mz, scan.intensity = scan.mz[kept], scan.intensity[kept]
    return scan


def test_a_full_ladder_fixes_the_site():
    scan = scan_of(Peptide.parse("AGSLDT[+79.966331]PEYK"), np.random.default_rng(1))

    assert sites_of(scan, "AGSLDTPEYK") == pytest.approx({3: 0, 6: 1, 9: 0}, abs=1e-3)


@pytest.mark.parametrize("mods", [["Phospho:STY"], ["Phospho:S", "T+79.9663", "Phospho:Y"]])
def test_sites_that_no_ion_parts_share_the_probability(mods):
    form = Peptide.parse("AGLDS[+79.966331]TPEYK")
    scan = without_ions(scan_of(form, np.random.default_rng(1), noise=0), form, [5])

    sites = sites_of(scan, form.sequence, Settings.parse({"variable-mod": mods}))

    assert sites == pytest.approx({5: 0.5, 6: 0.5, 9: 0}, abs=0.05)


@pytest.mark.parametrize("phosphates", [1, 3, 5])  # the last has 2,002 placings, which fill several batches
def test_a_true_matchs_other_placings_do_not_spoil_its_evalue(phosphates):
    sequence, rng = "ASTDSLSPSGTSEYSVTSESDSR", np.random.default_rng(1)
    settings = Settings.parse({"preset": "phospho", "max-variable-mods": 5})
    searcher = Searcher(Proteome([Protein("P", "", sequence)]), settings)
    form = Peptide.parse(sequence.replace("S", "S[+79.966331]", phosphates))

    true = searcher.search(scan_of(form, rng, seen=0.7, noise=150))
    wrong = [searcher.search(scan_of(form, rng, seen=0, noise=300)) for _ in range(100)]

    assert true.evalue < 1e-6
    assert sum(match.evalue < 0.05 for match in wrong if match) <= 10


def test_a_loss_of_phosphoric_acid_is_evidence():
    form = Peptide.parse("AGLDS[+79.966331]TPEVK")
    loss = [form.fragment_mz("b")[4] - PHOSPHORIC_ACID_DA]
    scan = without_ions(scan_of(form, np.random.default_rng(1), noise=0, extra_mz=loss), form, [5])

    assert 0.65 < sites_of(scan, form.sequence)[5] < 0.9  # it could also be the bare ion less water


def test_a_peptide_with_one_possible_site_reports_none():
    assert sites_of(scan_of(Peptide.parse("AGLDS[+79.966331]APEVK"), np.random.default_rng(1)), "AGLDSAPEVK") == {}


@pytest.mark.parametrize("fragment_bin", [0.02, 1.0005])
def test_site_probabilities_are_honest_on_simulated_spectra(fragment_bin):
    rng = np.random.default_rng(3)
    settings = Settings.parse({"preset": "phospho", "length": "8-20", "fragment-bin": fragment_bin})
    searcher = Searcher(random_proteome(rng), settings)
    forms = [form for form, decoy, _ in all_forms(searcher.proteome, settings) if not decoy and "79.9" in form.proforma]
    claims = []
    for form in (forms[i] for i in rng.choice(len(forms), 600)):
        losses = (ions_mz(form) - PHOSPHORIC_ACID_DA)[rng.random(2 * len(form.sequence) - 2) < 0.1]
        match = searcher.search(scan_of(form, rng, seen=0.4, noise=150, extra_mz=losses[losses > 100]))
        if match and match.peptide == form.sequence:
            sites = [(chance, form.shifts_da[at - 1] > 79) for at, name, chance in match.sites if name == "Phospho"]
            assert not sites or sum(chance for chance, _ in sites) == pytest.approx(match.proforma.count("79.9"))
            claims += sites

    chance, right = np.array(claims).T
    assert (chance > 0.95).sum() > 100
    assert right[chance > 0.95].mean() > 0.97
    assert right[chance < 0.05].mean() < 0.03


def test_the_reported_placing_is_the_most_probable_one():
    rng = np.random.default_rng(4)
    settings = Settings.parse({"preset": "phospho", "length": "8-20"})
    searcher = Searcher(random_proteome(rng), settings)
    forms = [form for form, decoy, _ in all_forms(searcher.proteome, settings) if not decoy and "79.9" in form.proforma]
    checked = 0
    for form in (forms[i] for i in rng.choice(len(forms), 300)):
        match = searcher.search(
            scan_of(form, rng, seen=0.4, noise=150, extra_mz=ions_mz(form)[::3] - PHOSPHORIC_ACID_DA)
        )
        placed = Peptide.parse(match.proforma)
        assert placed.mass_da == pytest.approx(match.mass_da, abs=1e-3) and match.ranking[0][0] == match.proforma
        for kind in {name for _, name, _ in match.sites}:
            sites = [(chance, bool(placed.shifts_da[at - 1])) for at, name, chance in match.sites if name == kind]
            assert min(c for c, taken in sites if taken) >= max(c for c, taken in sites if not taken) - 1e-5
            checked += 1
    assert checked > 200


def test_a_sugar_is_placed_by_the_ions_that_keep_it():
    scan = scan_of(Peptide.parse("AGSLDT[HexNAc]PEVK"), np.random.default_rng(1))

    assert sites_of(scan, "AGSLDTPEVK", Settings.parse({"variable-mod": "HexNAc:ST"}))[6] > 0.99


def test_a_declared_loss_is_evidence():
    form = Peptide.parse("AGLDM[Oxidation]MPEVK")
    loss = [form.fragment_mz("b")[4] - 63.9983]
    scan = without_ions(scan_of(form, np.random.default_rng(1), noise=0, extra_mz=loss), form, [5])

    assert sites_of(scan, form.sequence, Settings())[5] == pytest.approx(0.5)
    assert sites_of(scan, form.sequence, Settings.parse({"variable-mod": "Oxidation:M,loss=CH4OS"}))[5] > 0.9
