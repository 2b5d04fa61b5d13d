"""The formats that carry a project's design and amounts, from scans whose ions are known."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from lxml import etree
from pyteomics import mass, mzid, mztab

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.service.batch.pipeline import BatchOptions, search_batch
from pepstream.service.exports.formats import write_formats
from pepstream.service.project.combining import ProjectOptions
from tests.engine.coisolation.synthetic import ms2, mz
from tests.engine.ms1.ions import elution, gaussian_area
from tests.service.exports.psi import broken_rules, schema
from tests.support import ROOT, absent

PROTEINS = {
    "ONE": "MDEVLATGRACDEFGHKLGSPQETYAKSHAWEDPEPKVVEEAENGRAA",
    "=TWO,2": "MKGTFYQDLLKYYNDETWARSHAWEDPEPKQQHSSDFIKAA",
}
PHOSPHO, SHARED = "LGS[+79.9663]PQETYAK", "SHAWEDPEPK"
FORMS = ["[+42.0106]-MDEVLATGR", "AC[+57.0215]DEFGHK", PHOSPHO, "VVEEAENGR", SHARED, "GTFYQDLLK", "YYNDETWAR"]
MODIFIED = {"variable-mod": ["Phospho:STY", "Acetyl:protein-nterm"], "precursor-tol": "3Da"}
PEERS = """
import json, sys
import pyopenms as oms

library = oms.TargetedExperiment()
oms.TransitionTSVFile().convertTSVToTargetedExperiment(sys.argv[1] + "/library.tsv", library)
sequences = [each.getMetaValue("full_peptide_name") for each in library.getPeptides()]
masses = [oms.AASequence.fromString(each).getMonoWeight() for each in sequences]
print(json.dumps({"masses": masses, "transitions": len(library.getTransitions())}))
"""


@dataclass
class Made:
    run: str
    made: list

    def scans(self):
        return enumerate(self.made, 1)

    def own_settings(self, overridden):
        return {}


def label_free(run, height):
    ions = [(mz(form), 2, 15 + 5 * k, 6, height) for k, form in enumerate(FORMS)]
    scans = [*elution(ions, 65), *(ms2([form], ion[2] + 0.5) for form, ion in zip(FORMS, ions, strict=True))]
    return Made(run, sorted(scans, key=lambda scan: scan.rt_s))


def labelled(run, heights):
    """In iTRAQ's channels 114 to 116."""
    scans = [ms2([f"[+144.1021]-{form}"], 10.0 + k) for k, form in enumerate(["VVEEAENGR", "YYNDETWAR"])]
    peaks = [(np.append([114.1107, 115.1077, 116.1111], each.mz), np.append(heights, each.intensity)) for each in scans]
    return Made(run, [replace(a, mz=b, intensity=c.astype(np.float32)) for a, (b, c) in zip(scans, peaks, strict=True)])


def exported(folder, runs, design, settings):
    (folder / "db.fasta").write_text("".join(f">{name}\n{sequence}\n" for name, sequence in PROTEINS.items()))
    (folder / "design.csv").write_text(design)
    project = ProjectOptions([folder / "design.csv"])
    options = BatchOptions([folder / "db.fasta"], {"infer": "off", **settings}, threads=1, project=project)
    write_formats(search_batch(runs, options)[0], ["tsv", "mzid", "mztab", "msstats", "library", "sites"], folder)
    return folder


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    runs = [label_free("a", 1e6), label_free("b", 3e6), label_free("c1", 2e6), label_free("c2", 4e6)]
    design = "file,sample,condition,fraction\na,A,ill,\nb,B,ill,\nc1,C,well,1\nc2,C,well,2\n"
    return exported(tmp_path_factory.mktemp("plain"), runs, design, MODIFIED)


@pytest.fixture(scope="module")
def plexes(tmp_path_factory):
    runs = [labelled("p1", [10, 20, 30]), labelled("p2", [1, 2, 3]), labelled("q", [100, 50, 0])]
    rows = [
        f"{run},{channel},{sample},{'ill' * (sample != 'pool')},{run[1:] or 1}\n"
        for run, samples in {"p1": "AB", "p2": "AB", "q": "CD"}.items()
        for channel, sample in zip((114, 115, 116), ("pool", *samples), strict=True)
    ]
    design = "file,channel,sample,condition,fraction\n" + "".join(rows)
    return exported(tmp_path_factory.mktemp("plexes"), runs, design, {"preset": "itraq4", "precursor-tol": "3Da"})


def test_msstats_gets_each_runs_areas_of_the_unique_peptides_with_the_design(plain):
    table = pd.read_csv(plain / "msstats.csv")
    rows = table[table["PeptideSequence"] == PHOSPHO]

    assert set(table["PeptideSequence"]) == set(FORMS) - {SHARED} and set(table["ProteinName"]) == {"ONE", "'=TWO,2"}
    assert rows[["Run", "BioReplicate", "Condition", "Fraction"]].to_numpy().tolist() == [
        ["a", "A", "ill", 1],
        ["b", "B", "ill", 1],
        ["c1", "C", "well", 1],
        ["c2", "C", "well", 2],
    ]
    assert list(rows["Intensity"] / gaussian_area(mz(PHOSPHO), 2, 6)) == pytest.approx([1, 3, 2, 4], rel=0.02)


def test_msstats_tmt_gets_one_run_for_a_plexs_fractions_and_knows_the_reference(plexes):
    rows = pd.read_csv(plexes / "msstats.csv", keep_default_na=False).query("PSM == '[+144.1021]-VVEEAENGR_2'")

    assert rows[["Mixture", "Run", "Channel", "Condition", "BioReplicate", "Intensity"]].to_numpy().tolist() == [
        ["Mixture1", "p1", 114, "Norm", "pool", "11"],
        ["Mixture1", "p1", 115, "ill", "A", "22"],
        ["Mixture1", "p1", 116, "ill", "B", "33"],
        ["Mixture2", "q", 114, "Norm", "pool", "100"],
        ["Mixture2", "q", 115, "ill", "C", "50"],
        ["Mixture2", "q", 116, "ill", "D", "NA"],
    ]


def test_a_site_has_its_place_in_the_protein_and_its_amounts(plain):
    sites = pd.read_csv(plain / "sites.tsv", sep="\t", keep_default_na=False)
    proteins = pd.read_csv(plain / "proteins.tsv", sep="\t")

    assert sites[["position", "residue", "terminus", "modification", "window", "localised"]].to_numpy().tolist() == [
        [1, "M", "nterm", "Acetyl", "_______MDEVLATG", 1],
        [20, "S", "", "Phospho", "EFGHKLGSPQETYAK", 1],
    ]
    assert sites.merge(proteins, on=["protein_group", "proteins"])["proteins"].tolist() == ["ONE"] * 2
    assert list(sites.loc[1, ["a", "b", "C"]] / sites.loc[1, "a"]) == pytest.approx([1, 3, 6], rel=0.02)


def test_the_librarys_fragments_are_those_of_its_sequences(plain):
    library = pd.read_csv(plain / "library.tsv", sep="\t")
    own = library[library["ModifiedPeptideSequence"] == "LGS(UniMod:21)PQETYAK"]
    residues = {**mass.std_aa_mass, "S": mass.std_aa_mass["S"] + 79.966331}

    assert library["ModifiedPeptideSequence"].nunique() == len(FORMS) and len(own) == 16
    assert (own["LibraryIntensity"].max(), own["NormalizedRetentionTime"].iloc[0]) == (10_000, 25)
    assert set(library.query("Proteotypic == 0")["PeptideSequence"]) == {SHARED}
    for row in own.itertuples():
        part = slice(row.FragmentSeriesNumber) if row.FragmentType == "b" else slice(-row.FragmentSeriesNumber, None)
        expected = mass.fast_mass(row.PeptideSequence[part], row.FragmentType, row.FragmentCharge, aa_mass=residues)
        assert row.ProductMz == pytest.approx(expected, abs=1e-3)


def test_pyopenms_reads_the_library(plain):
    folders = [ROOT / "build" / "openms" / name for name in ("bin", "Scripts")]
    python = shutil.which("python", path=os.pathsep.join(map(str, folders))) or absent("pyOpenMS in build/openms")
    output = subprocess.check_output([python, "-c", PEERS, plain])

    read = json.loads(next(line for line in output.splitlines() if line.startswith(b"{")))
    assert sorted(read["masses"]) == pytest.approx(sorted(Peptide.parse(form).mass_da for form in FORMS), abs=1e-3)
    assert read["transitions"] == len(pd.read_csv(plain / "library.tsv", sep="\t"))


def test_mztab_has_an_assay_for_each_sample_and_a_study_variable_for_each_condition(plain):
    with (plain / "run.mzTab").open(encoding="utf-8") as file:
        tables = mztab.MzTab(file, table_format="dict")
    amounts = pd.read_csv(plain / "protein_quantities.tsv", sep="\t").loc[0, ["a", "b", "C"]].to_numpy(float)
    first, about = tables.protein_table["rows"][0], tables.metadata

    assert tables.type == "Quantification" and about["assay[3]-ms_run_ref"] == "ms_run[3],ms_run[4]"
    assert (about["study_variable[1]-description"], about["study_variable[1]-assay_refs"]) == (
        "ill",
        "assay[1],assay[2]",
    )
    assert [first[f"protein_abundance_assay[{n}]"] for n in (1, 2, 3)] == pytest.approx(amounts)
    assert first["protein_abundance_study_variable[1]"] == pytest.approx(amounts[:2].mean())
    assert first["protein_abundance_stdev_study_variable[1]"] == pytest.approx(amounts[:2].std(ddof=1))
    assert first["protein_abundance_stdev_study_variable[2]"] is None


@pytest.mark.parametrize(("project", "names"), [("plain", "ABC"), ("plexes", ["pool", "A", "B", "pool", "C", "D"])])
def test_mzidentml_is_valid_and_has_the_samples_with_their_amounts(request, project, names):
    folder = request.getfixturevalue(project)
    document = etree.parse(folder / "run.mzid").getroot()
    amounts = pd.read_csv(folder / "protein_quantities.tsv", sep="\t").iloc[0, 2:].dropna().tolist()

    schema("mzIdentML1.2.0.xsd").assertValid(document)
    assert not broken_rules(document)
    with mzid.MzIdentML(str(folder / "run.mzid"), retrieve_refs=False) as reader:
        assert [each["sample name"] for each in reader.iterfind("Sample")] == list(names)
        reader.reset()
        group = next(reader.iterfind("ProteinAmbiguityGroup"))
    assert [value for key, value in group.items() if key.startswith("pepstream:amount")] == pytest.approx(amounts)
