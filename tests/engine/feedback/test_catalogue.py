import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import proteome_of

PROTEOME = proteome_of(one="MSTEAGLNKQPEGMTVFR", two="GGKSTEAGINKAAXAAAAR", three="STEAGNLK")


def prepared(**settings):
    return Setup(Settings.parse(settings), PROTEOME)


def test_a_clipped_methionine_is_expected_only_if_it_is_searched():
    plain, clipped = prepared().digest, prepared(clip_methionine="on").digest

    assert plain.of("one") == ["MSTEAGLNK", "QPEGMTVFR"]
    assert clipped.of("one") == clipped.peptides(PROTEOME["one"].sequence) == [*plain.of("one"), "STEAGLNK"]
    assert (plain.holders("STEAGLNK"), clipped.holders("STEAGLNK")) == (["two"], ["one", "two"])


@pytest.mark.parametrize("peptide", ["GGK", "AAXAAAAR", "WWWWWWWK"])
def test_no_protein_holds_what_is_not_expected(peptide):
    assert prepared().digest.holders(peptide) == []


def test_the_catalogue_has_each_peptide_with_one_variable_modification():
    catalogue = prepared(variable_mod=["Oxidation:M", "Acetyl:protein-nterm"], clip_methionine="on").catalogue
    entries = np.flatnonzero(catalogue.modified & (catalogue.protein == 0))
    expected = ["[+42.0106]-STEAGLNK", "M[+15.9949]STEAGLNK", "[+42.0106]-MSTEAGLNK", "QPEGM[+15.9949]TVFR"]

    assert catalogue.peptides(entries) == [Peptide.parse(each).sequence for each in expected]
    assert catalogue.mass_da[entries] == pytest.approx([Peptide.parse(each).mass_da for each in expected], abs=1e-3)


def test_a_fixed_modification_of_some_termini_weighs_on_those_alone():
    setup = prepared(fixed_mod="Gln->pyro-Glu:nterm-Q", variable_mod="none")
    peptides = setup.catalogue.peptides(np.arange(len(setup.catalogue.mass_da)))
    expected = [Peptide.with_fixed(each, setup.settings.fixed_mod).mass_da for each in peptides]

    assert setup.catalogue.mass_da == pytest.approx(expected)
    assert list(map(setup.digest.mass_da, peptides)) == pytest.approx(expected)
    assert setup.digest.holders("QPEGMTVFR") == ["one"]
