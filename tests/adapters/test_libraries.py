import pytest

from pepstream.adapters.libraries import read_sources
from pepstream.engine.errors import InputError
from pepstream.engine.library.library import Library
from pepstream.engine.settings import Settings
from pepstream.service.cli.main import main

# Each holds AC[Carbamidomethyl]M[Oxidation]PEPK at 2+, whose m/z is 424.6857, and a row that must be left out.
FORM = "AC[+57.0215]M[+15.9949]PEPK"
TABLES = {
    "maxquant": (
        "Sequence|Modified sequence|Raw file|MS/MS m/z|Charge|m/z|Retention time|Intensity|Reverse",
        "ACMPEPK|_ACM(Oxidation (M))PEPK_|f1|425.18|2|424.6857|10.5|3000|",
        "KPEPMCA|_KPEPMCA_|f1|416.69|2|416.6857|11|100|+",
    ),
    "maxquant 1.5": (
        "Sequence|Modified sequence|Raw file|Charge|m/z|Retention time|Intensity|Reverse",
        "ACMPEPK|_ACM(ox)PEPK_|f1|2|424.6857|10.5|3000|",
        "ACMPEPK|_ACM(ox)PEPK_|f1|3|424.6857|10.5|3000|",
    ),
    "dia-nn report": (
        "File.Name|Run|Modified.Sequence|Precursor.Charge|Q.Value|Precursor.Quantity|RT|iRT",
        "D:\\a.raw|a|AC(UniMod:4)M(UniMod:35)PEPK|2|0.001|3000|10.5|-20",
        "D:\\a.raw|a|PEPTIDEK|2|0.04|10|12|-10",
    ),
    "spectronaut report": (
        "R.FileName|EG.ModifiedSequence|EG.IsDecoy|EG.Qvalue|EG.ApexRT|FG.Charge|FG.Quantity",
        "a|_AC[Carbamidomethyl (C)]M[Oxidation (M)]PEPK_|False|1E-05|10,5|2|3000",
        "a|_PEPTIDEK_|True|0|12|2|NaN",
    ),
    "openswath results": (
        "decoy|filename|RT|FullPeptideName|Charge|mz|Intensity|m_score",
        "0|a.mzML|630|.AC(UniMod:4)M(UniMod:35)PEPK.|2|424.6857|3000|0.0001",
        "1|a.mzML|700|PEPTIDEK|2|464.7347|10|0.0001",
    ),
    "dia-nn library": (
        "PrecursorMz|ProductMz|Tr_recalibrated|LibraryIntensity|decoy|ModifiedPeptide|PrecursorCharge",
        "424.6857|244.17|630|1|0|AC(UniMod:4)M(UniMod:35)PEPK|2",
        "424.6857|373.21|630|0.5|0|AC(UniMod:4)M(UniMod:35)PEPK|2",
    ),
    "spectronaut library": (
        "PrecursorCharge|IntModifiedPeptide|ModifiedPeptide|iRT|PrecursorMz|FragmentMz|RelativeIntensity",
        "2|_AC[+57]M[+16]PEPK_|_AC[+57]M[+16]PEPK_|630|424.6857|244.17|100",
        "2|_PEPK[+99]_|_PEPK[Our own (K)]_|12|300|244.17|100",
    ),
    "openswath library": (
        "PrecursorMz|ProductMz|PrecursorCharge|NormalizedRetentionTime|ModifiedPeptideSequence|Decoy",
        "424.6857|244.17|2|630|AC(Carbamidomethyl)M(Oxidation)PEPK|0",
        "464.7347|244.17|2|700|PEPTIDEK|1",
    ),
}


def table(folder, *lines):
    (path := folder / "table.tsv").write_text("\n".join(lines).replace("|", "\t") + "\n")
    return path


@pytest.mark.parametrize("name", TABLES)
def test_each_programs_table_gives_its_one_good_precursor(tmp_path, name):
    (source,) = read_sources(table(tmp_path, *TABLES[name]), Settings())

    (entry,) = source.entries
    assert (entry.proforma, entry.charge, entry.irt) == (FORM, 2, 630)
    assert source.in_seconds == (entry.intensity == 3000) == ("library" not in name)


@pytest.mark.parametrize(
    ("spelling", "proforma"),
    [
        ("_(ac)AApSPK_", "[+42.0106]-AAS[+79.9663]PK"),
        ("_(Acetyl (Protein N-term))AAS(Phospho (STY))PK_", "[+42.0106]-AAS[+79.9663]PK"),
        ("_[Acetyl (Protein N-term)]AAS[Phospho (STY)]PK_", "[+42.0106]-AAS[+79.9663]PK"),
        (".(UniMod:1)AAS(UniMod:21)PK", "[+42.0106]-AAS[+79.9663]PK"),
        ("(UniMod:1)AASPK.(UniMod:2)", "[+42.0106]-AASPK-[-0.9840]"),
    ],
)
def test_the_programs_spellings_are_read(tmp_path, spelling, proforma):
    path = table(tmp_path, "ModifiedPeptide|PrecursorCharge|iRT", f"{spelling}|2|5")

    assert read_sources(path, Settings())[0].entries.proforma == [proforma]


def test_a_label_that_maxquant_leaves_out_is_missed_loudly_until_it_is_given(tmp_path, caplog):
    path = table(tmp_path, "Modified sequence|Charge|m/z|Retention time", "_PEPTIDEK_|2|693.8977|10")

    with pytest.raises(InputError, match="no precursor that can be used"):
        read_sources(path, Settings())
    assert "is a --fixed-mod missing?" in caplog.text

    flags = ["--fixed-mod", "K+229.162932", "--fixed-mod", "nterm+229.162932", "--out", str(tmp_path / "library.tsv")]
    assert main(["library", str(path), *flags]) == 0
    assert Library.read(tmp_path / "library.tsv").proforma == ["[+229.1629]-PEPTIDEK[+229.1629]"]


def test_another_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="no header names a modified sequence"):
        read_sources(table(tmp_path, "Protein|Intensity", "P1|5"), Settings())
