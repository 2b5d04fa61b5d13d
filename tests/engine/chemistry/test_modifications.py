import pytest

from pepstream.engine.chemistry.enzymes import parse_enzyme
from pepstream.engine.chemistry.meeting import describe, doubts
from pepstream.engine.chemistry.modifications import Modification, parse_modification
from pepstream.engine.chemistry.naming import name_shift
from pepstream.engine.chemistry.peptide import Peptide, split_charge
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings


def settings_of(preset=None, fixed=None, variable=None):
    given = {"preset": preset, "fixed-mod": fixed, "variable-mod": variable}
    settings = Settings.parse({key: value for key, value in given.items() if value})
    assert Settings.parse(settings.to_dict()) == settings
    return settings


def shifts(settings, residue, terminus=""):
    """All that a site can weigh."""
    fixed_da = sum(each.mass_da for each in settings.fixed_mod if each.fits(residue, terminus))
    variable_da = [each.mass_da for each in settings.variable_mod if each.fits(residue, terminus)]
    return [round(fixed_da + each, 3) for each in (0, *variable_da)]


@pytest.mark.parametrize(
    "text",
    ["Oxidation:M", "UNIMOD:35:M", "M[Oxidation]", "M[UNIMOD:35]", "Oxidation (M)", "oxidation@M", "M[Formula:O]"],
)
def test_the_usual_spellings_of_a_modification(text):
    assert parse_modification(text) == Modification(15.994915, "M")


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("Acetyl (Protein N-term)", "protein-nterm+42.010565"),
        ("[TMT10plex]-", "nterm+229.162932"),
        ("Gln->pyro-Glu (N-term Q)", "nterm-Q-17.026549"),
        ("Label:13C(6)15N(2):K", "K+8.014199"),
        ("Label:13C(6) (KR)", "KR+6.020129"),
        ("Cation:Fe[II]:DE", "DE+53.919289"),
        ("Oxidation:M, loss=CH4OS", "M+15.994915,loss=63.998285"),
        ("HexNAc:S,T,loss=none,adds", "ST+203.079373,loss=0,adds"),
    ],
)
def test_a_modification_is_written_as_it_is_read_back(text, plain):
    assert str(parse_modification(text)) == plain
    assert parse_modification(plain) == parse_modification(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Oxidaton:M", "did you mean Oxidation"),
        ("UNIMOD:35", "no site"),
        ("Acetyl:Knterm", "neither"),
        ("S+8,loss=", "loss"),
    ],
)
def test_a_wrong_modification_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_modification(text)


@pytest.mark.parametrize("label", ["Oxidation", "UNIMOD:35", "U:Oxidation", "Formula:O", "+15.9949|INFO:x"])
def test_proforma_takes_names_accessions_and_a_charge(label):
    assert Peptide.parse(f"[Acetyl]-PEM[{label}]K/2").proforma == "[+42.0106]-PEM[+15.9949]K"
    assert split_charge(f"PEM[{label}]K/2") == (f"PEM[{label}]K", 2)


@pytest.mark.parametrize(
    ("preset", "fixed", "variable", "site", "expected"),
    [
        ("tmtpro", None, "Acetyl:K", ("K",), [304.207, 42.011]),
        ("tmtpro", None, "K+42.010565", ("K",), [304.207, 42.011]),
        ("tmtpro", None, "K-262.196581", ("K",), [304.207, 42.011]),
        ("tmtpro", None, "Acetyl:K,adds", ("K",), [304.207, 346.218]),
        ("tmtpro", None, "Acetyl:KS", ("S",), [0, 42.011]),
        ("itraq4", None, "Trimethyl:K", ("K",), [144.102, 42.047]),
        ("tmt", None, "Acetyl:protein-nterm", ("A", "protein-nterm"), [229.163, 42.011]),
        ("tmt", None, "Gln->pyro-Glu:nterm-Q", ("Q", "nterm"), [229.163, -17.027]),
        ("tmt", None, "Label:13C(6)15N(2):K", ("K",), [229.163, 237.177]),
        ("tmt", None, "GG:K", ("K",), [229.163, 343.206]),
        ("tmt", None, "TMT6plex:nterm", ("A", "nterm"), [0, 229.163]),
        ("tmt", None, "K+100,replaces", ("K",), [229.163, 100]),
        (None, ["Label:13C(6):K", "TMT6plex:K"], "Acetyl:K", ("K",), [235.183, 48.031]),
        (None, ["TMT6plex:nterm", "Gln->pyro-Glu:nterm-Q"], None, ("Q", "nterm"), [-17.027]),
        (None, ["Dimethyl:K"], "Dimethyl:2H(4):K", ("K",), [28.031, 32.056]),
        (None, ["C+57.02146", "Carbamidomethyl:C"], None, ("C",), [57.021]),
        (None, None, "Carbamidomethyl:C", ("C",), [0, 57.021]),
        (None, None, "C+57.02", ("C",), [0, 57.02]),
        (None, None, "Nethylmaleimide:C", ("C",), [57.021, 125.048]),
        (None, None, "Propionamide:C", ("C",), [57.021, 71.037]),
        (None, None, "C+14.01565", ("C",), [57.021, 71.037]),
    ],
)
def test_modifications_that_meet_on_a_site(preset, fixed, variable, site, expected):
    assert shifts(settings_of(preset, fixed, variable), *site) == expected


def test_what_meets_is_told_and_what_is_in_doubt_is_warned_of():
    settings = settings_of(fixed="TMTpro:K", variable=["Acetyl:K", "K+100"])
    assert describe(settings.fixed_mod, settings.variable_mod) == (
        "fixed: TMTpro (K+304.2071); variable: Acetyl (K+42.0106) in place of TMTpro, K+100.0000 on top of TMTpro"
    )
    (warning,) = doubts(settings.fixed_mod, settings.variable_mod)
    assert "write K+100,replaces" in warning
    assert "add up" in next(doubts(settings_of(fixed=["Carbamidomethyl:C", "Propionamide:C"]).fixed_mod, ()))


@pytest.mark.parametrize(
    ("variable", "shift_da", "site", "accessions"),
    [
        ("nterm-QC-17.026549", -17.0265, ("Q", "nterm"), [28]),
        ("nterm-QC-17.026549", -17.0265, ("C", "nterm"), [385]),
        ("nterm-A-17.026549", -17.0265, ("A", "nterm"), []),
        ("S-18.010565", -18.0106, ("S", ""), [23]),
        ("Acetyl:K", 42.0106, ("K", ""), [1]),
        ("Acetyl:K", 304.2071, ("K", ""), [2016]),
        ("Acetyl:K", 346.2177, ("K", ""), [2016, 1]),
        ("K-262.196581", 42.0106, ("K", ""), [1]),
        ("K+8.014199", 312.2213, ("K", ""), [2016, 259]),
        ("K+100", 404.2071, ("K", ""), []),
        ("Met-loss:protein-nterm-M", -131.0405, ("M", "nterm"), [765]),
    ],
)
def test_a_shift_is_named_by_what_fits_its_site(variable, shift_da, site, accessions):
    settings = settings_of(fixed="TMTpro:K", variable=variable)
    assert [entry.accession for entry in name_shift(shift_da, *site, settings)] == accessions


def test_presets_combine_and_of_two_labels_the_last_wins():
    both = settings_of(["phospho", "tmt"])
    assert (both.fixed_mod, both.variable_mod) == (settings_of("tmt").fixed_mod, settings_of("phospho").variable_mod)
    assert settings_of("phospho,tryptic") == settings_of("phospho")
    assert settings_of("tmt+itraq8") == settings_of("itraq8")
    assert [each.name for each in settings_of("hla-1,tmt").fixed_mod] == ["TMT6plex", "TMT6plex"]


@pytest.mark.parametrize(("tolerance", "width"), [("20ppm", 0.02), ("50 ppm", 0.05), ("0.1Da", 0.1), ("0.6Da", 1.0005)])
def test_a_fragment_tolerance_sets_the_bins(tolerance, width):
    assert Settings.parse({"fragment_tol": tolerance}).fragment_bin == width


@pytest.mark.parametrize(
    ("text", "sites"),
    [
        ("trypsin+glu-c", [6, 8, 10]),
        ("Trypsin/Lys-C", [2, 6]),
        ("trypsin/p, asp-n", [2, 4, 6, 7]),
        ("[KRE]|{P}", [6, 10]),
        ("[X]|[DP]", [2, 4, 7]),
        ("[KR]|[P]+cnbr", [2, 4]),
    ],
)
def test_several_enzymes_and_own_rules(text, sites):
    sequence, enzyme = "AKPRPKADAEA", parse_enzyme(text)
    assert enzyme.sites(sequence) == [i for i in range(1, 11) if enzyme.cuts(*sequence[i - 1 : i + 1])] == sites
    assert parse_enzyme(enzyme.name) == enzyme
    assert parse_enzyme(f"semi-{text}").specific_ends == 1


@pytest.mark.parametrize("text", ["trypsin+none", "KRE", "[X]|[X]", "[K]|{X}", "[B]|[X]", "trypsin+"])
def test_a_wrong_enzyme_is_refused(text):
    with pytest.raises(InputError):
        parse_enzyme(text)
