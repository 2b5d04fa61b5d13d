"""The fast ways to cut a database, against the enzyme's own slow one."""

import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.methods import Digest
from pepstream.engine.methods.shared.windows import peptides_within
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import proteome_of, random_proteome, scan_of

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


def test_the_masses_of_modified_peptides_are_those_of_their_positional_isomers():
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


@pytest.mark.parametrize("enzyme", ["trypsin", "asp-n", "cnbr", "semi-trypsin"])
def test_a_clipped_methionine_gives_each_further_peptide_once(enzyme):
    digest = Digest(proteome_of(a="MDAKGMSDRAA", b="MSDKMAAR*MGGK", c="M"), {"enzyme": enzyme, "clip-methionine": "on"})
    text = digest.sequence(0, digest.text.size)
    expected = {each for cut in (text, text.replace("*M", "**")) for each in digest.enzyme.digest(cut, 1, (1, 30))}

    assert sorted(zip(*peptides_within(digest, 0, 3000), strict=True)) == sorted(expected)


@pytest.mark.parametrize("enzyme", ["trypsin", "asp-n"])
def test_the_search_scores_the_peptidoforms_of_the_digest_and_no_others(enzyme):
    """The index digests in a kernel of its own."""
    mods = ["Oxidation:M", "Acetyl:protein-nterm", "Gln->pyro-Glu:nterm-Q", "Methyl:C"]
    given = {"enzyme": enzyme, "clip-methionine": "on", "variable-mod": mods, "precursor-tol": "40Da", "isotopes": "0"}
    proteome = random_proteome(3, 120, a="MSTEAMCLNKQPEGMUVFRHWDAEGTYNK", b="GGSAXVLNRTTEPVHKPSFR*MAGHTWEVDNPR")
    digest = Digest(proteome, Settings.parse(given))
    searcher, peptidoforms = Searcher(proteome, digest.settings), set()
    for start, end, _, number in zip(*digest.peptides(0, 4000), strict=True):
        if end - start >= 7:
            peptidoforms.update(digest.peptidoforms(start, end, digest.variable_sets[number]))
    masses_da = np.array([each.mass_da for each in peptidoforms])
    sought = [each for each in peptidoforms if 700 < each.mass_da < 3000]
    assert len(sought) > 50
    for each in sought:
        match = searcher.search(scan_of(each.proforma, noise=5))
        # By their masses, since the search writes pyro-Glu on the terminus and the digest on the residue.
        ranked_da = [Peptide.parse(proforma).residue_masses_da.tolist() for proforma, _, _ in match.ranking]
        assert pytest.approx(each.residue_masses_da.tolist(), abs=1e-3) in ranked_da
        assert match.candidates == 2 * np.count_nonzero(abs(masses_da - each.mass_da) <= 40)  # each has a decoy
