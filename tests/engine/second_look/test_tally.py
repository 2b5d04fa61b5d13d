from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.second_look.search import ErrorTolerantSearch
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.second_look.tally import preparation, tally
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import random_proteome, scan_of, tryptic

PROTEOME = random_proteome(60, a="GGKLVNELTEFAKSMDPEAWCYTRGG")
TMTPRO = Settings.parse({"preset": "tmtpro"})
LABEL = "[+304.2071]"


@pytest.fixture(scope="module")
def labelled():
    return ErrorTolerantSearch(PROTEOME, TMTPRO)


@pytest.mark.parametrize(
    ("seen", "kind", "change"),
    [
        (f"{LABEL}-LVNELTEFAK{LABEL}", "unchanged", ""),
        (f"LVNELTEFAK{LABEL}", "modification", "No TMTpro on the N terminus"),
        (f"{LABEL}-LVNELTEFAK", "modification", "No TMTpro on K10"),
        (f"{LABEL}-LVNELT{LABEL}EFAK{LABEL}", "modification", "TMTpro on T6"),
        (f"{LABEL}-SMDPEAWCYTR", "modification", "No Carbamidomethyl on C8"),
        (f"{LABEL}-SM[+57.0215]DPEAWC[+57.0215]YTR", "modification", "Carbamidomethyl on M2"),
        (f"{LABEL}-SMDPE[+21.9819]AWC[+57.0215]YTR", "modification", "Cation:Na on E5"),
        (f"{LABEL}-DPEAWC[+57.0215]YTR", "cleavage", "Non-specific cleavage on the N terminus"),
        (f"{LABEL}-SMDPEAWC[+57.0215]Y", "cleavage", "Non-specific cleavage on the C terminus"),
    ],
)
def test_faults_of_the_preparation_are_read(labelled, seen, kind, change):
    reading = labelled.read(scan_of(seen))

    assert (reading.kind, reading.change) == (kind, change)
    assert Peptide.parse(reading.proforma).mass_da == pytest.approx(Peptide.parse(seen).mass_da, abs=0.001)


def test_a_peptide_that_was_isolated_beside_the_precursor_has_no_shift(labelled):
    scan = scan_of(f"{LABEL}-LVNELTEFAK{LABEL}")
    beside = replace(scan, precursor=replace(scan.precursor, mz=scan.precursor.mz + 0.37))

    assert labelled.read(beside).kind == "unchanged"


def test_known_offsets_are_taken_out():
    search = ErrorTolerantSearch(PROTEOME, Settings.parse({"precursor-offset-ppm": 60, "fragment-offset-ppm": 60}))
    scan = scan_of("LVNELT[+79.9663]EFAK")
    off = replace(scan, mz=scan.mz * 1.00006, precursor=replace(scan.precursor, mz=scan.precursor.mz * 1.00006))

    finding = search.examine(off)

    assert (finding.change, finding.precursor_mz) == ("Phospho on T6", off.precursor.mz)


def test_a_known_labelling_efficiency_and_share_of_loose_ends_are_recovered(labelled):
    sequences = [each for protein in PROTEOME.values() for each in tryptic(protein.sequence, (11, 16))][:200]
    coverage, findings = Coverage(), []
    for place, sequence in enumerate(sequences):
        bare, loose = place % 10 == 0, place % 20 == 1
        peptide = Peptide.with_fixed(sequence[2 * loose :], TMTPRO.fixed_mod)
        scan, explained = scan_of(replace(peptide, nterm_da=peptide.nterm_da * (not bare)).proforma), not bare | loose
        if coverage.choose(scan, explained) and (finding := coverage.take(labelled.read(scan), explained)):
            findings.append(finding)

    shares = {each.name: each.percent for each in preparation(tally(findings), coverage.unchanged, TMTPRO)}

    expected = {"Labelling efficiency": 90, "Over-labelling": 0, "Missed alkylation": 0, "Over-alkylation": 0}
    assert shares == pytest.approx({**expected, "Non-specific cleavage": 5}, abs=1.5)


def finding(change, shift_da, peptide="PEPTIDEK", kind="modification"):
    return Finding(kind, peptide, peptide, change, shift_da, ("a",), 30.0, 2, 500.0)


def test_shifts_are_named_and_unknown_ones_go_by_their_mass():
    findings = [
        finding("Deamidated on N3", 0.984),
        finding("Deamidated on Q12", 0.984, "OTHERK"),
        finding("Deamidated on N4", 0.984),
        finding("Carbamyl on the N terminus", 43.0058),
        finding("A4V", 28.0313, kind="substitution"),
        finding("2 peptides with substitutions", 28.0313, kind="homologue"),
        *(finding(f"{shift_da:+.4f} on E2", shift_da) for shift_da in (213.038, -91.006, 213.042)),
    ]

    rows = [
        (each.name, each.unimod, each.shift_da, each.spectra, each.peptides, each.sites) for each in tally(findings)
    ]

    assert rows == [
        ("Deamidated", 7, 0.984, 3, 2, {"N": 2, "Q": 1}),
        ("Unknown", None, 213.04, 2, 1, {"E": 2}),
        ("Unknown", None, -91.006, 1, 1, {"E": 1}),
        ("Ala->Val", None, 28.0313, 1, 1, {"A": 1}),
        ("Carbamyl", 5, 43.0058, 1, 1, {"N-term": 1}),
    ]


def test_no_share_is_given_from_a_few_spectra_or_for_what_the_settings_lack():
    (loose,) = preparation([], 20, Settings.parse({"fixed-mod": "none"}))

    assert (loose.name, loose.percent) == ("Non-specific cleavage", None)
    assert preparation([], 1000, Settings.parse({"preset": "hla-1"})) == []
    assert Coverage.total([]) == Coverage()
    assert not Coverage().choose(replace(scan_of("PEPTIDEK"), mz=np.zeros(3)), False)
