"""The fast ways to cut a database, against the enzyme's own slow one."""

import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.methods import Digest
from pepstream.engine.methods.shared.windows import peptides_within
from tests.engine.methods.synthetic import proteome_of, random_proteome

PROTEOME = random_proteome(5, 150, odd="MQKPRXAAK*DDUKBMK*", tiny="K")


@pytest.mark.parametrize("enzyme", ["trypsin", "asp-n", "chymotrypsin", "semi-trypsin", "none"])
def test_a_window_holds_what_the_enzyme_gives(enzyme):
    digest = Digest(PROTEOME, {"enzyme": enzyme, "fixed-mod": ["C+57.021464", "nterm+229.162932"]})
    text = PROTEOME.text.tobytes().decode()
    slices = digest.enzyme.digest(text, 1, (1, 30))
    expected = {
        s for s in slices if 300 <= Peptide.with_fixed(text[slice(*s)], digest.settings.fixed_mod).mass_da <= 1300
    }
    assert sorted(zip(*peptides_within(digest, 300, 1300), strict=True)) == sorted(expected)


def test_the_masses_of_variable_forms_are_those_of_their_placements():
    mods = ["Oxidation:M", "Gln->pyro-Glu:nterm-Q", "Acetyl:protein-nterm", "Methyl:K", "Acetyl:K"]
    digest = Digest(PROTEOME, {"variable-mod": mods, "max-variable-mods": 2})
    counted = {
        (start, end, digest.variable_sets[n]): mass
        for start, end, mass, n in zip(*digest.peptides(0, 3000), strict=True)
    }
    placed = {
        (start, end, kinds): peptidoform.mass_da
        for start, end in zip(*peptides_within(digest, 0, 3100), strict=True)
        for kinds in digest.variable_sets
        for peptidoform in digest.peptidoforms(start, end, kinds)
        if peptidoform.mass_da <= 3000
    }
    assert counted == pytest.approx(placed, abs=1e-6)


def test_too_many_peptides_are_counted_and_refused():
    with pytest.raises(InputError, match=r"\d+ peptides fit the mass.*name an enzyme"):
        peptides_within(Digest(PROTEOME, {"enzyme": "none"}), 500, 2000, limit=100)


def test_a_fixed_modification_of_some_termini_is_refused():
    with pytest.raises(InputError, match="make it a variable one"):
        Digest(proteome_of(a="QK"), {"fixed-mod": "Gln->pyro-Glu:nterm-Q"})
