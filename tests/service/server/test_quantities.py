"""The same quantities in the metrics, the summary, the pages, `export` and `search`."""

import json

import pytest
from pyteomics import mzid, mztab, pepxml

from pepstream.service.cli.main import main
from pepstream.service.store import maintenance
from pepstream.service.store.measuring import Measurement
from pepstream.service.store.quantities import MEASUREMENTS, QUANTITIES
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.service import quantified
from tests.service.batch.samples import search, table
from tests.service.store import synthetic


@pytest.fixture(scope="module")
def label_free(tmp_path_factory):
    with quantified.served(tmp_path_factory.mktemp("label-free"), quantified.label_free()) as service:
        yield service


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    with quantified.served(tmp_path_factory.mktemp("tmt"), list(quantified.labelled()), preset="tmt") as service:
        yield service


def export(data_dir, run, out, *flags, code=0):
    assert main(["export", run, "--data-dir", str(data_dir), "--out", str(out), *map(str, flags)]) == code
    return out


def search_again(service, out, *flags):
    search(service.data_dir.parent / "synthetic.fasta", out, "--run", "closed", "--data-dir", service.data_dir, *flags)
    return out


def ask(service, question, **values):
    return json.loads(answer(service.data_dir, question, Arguments(values.items())))


def areas_in(folder):
    return {row["proforma"]: row["intensity"] and float(row["intensity"]) for row in table(folder / "precursors.tsv")}


def test_the_live_figures_are_in_the_metrics_and_kept_at_the_close(label_free, labelled):
    kept = ask(label_free, "figures", run="closed")["totals"]["ms1_features"]

    assert (kept["features"], kept["fragmented_share"], kept["identified_share"]) == (24, pytest.approx(1 / 3), 1)
    assert (kept["apex_offset_s"], kept["channel_shares"]) == (0.5, None)
    assert label_free.metric("pepstream_peak_width_seconds") == pytest.approx(quantified.FWHM_S, rel=0.02)
    assert labelled.metric("pepstream_reporter_channel_ratio", channel="126") == 0.75
    assert "pepstream_peak_width_seconds{" not in labelled.get("/metrics")[1]


def test_the_summary_says_what_was_measured_and_what_not(label_free, labelled):
    assert (label_free.summary["precursors"], label_free.summary["precursors_with_area"]) == (24, 24)
    assert len(Store(label_free.data_dir).precursors("closed")) == 24
    assert (labelled.summary["precursors"], labelled.summary["precursors_with_area"]) == (3, 0)
    assert "no MS1 scans" in labelled.summary["notes"][-1]


def test_a_closed_run_an_open_one_and_a_search_have_the_true_areas(label_free, tmp_path):
    closed, still_open = (export(label_free.data_dir, run, tmp_path / run) for run in ("closed", "open"))
    again = search_again(label_free, tmp_path / "again")

    assert areas_in(closed) == areas_in(still_open) == pytest.approx(quantified.areas(), rel=0.03)
    for name in ("precursors.tsv", "protein_quantities.tsv"):
        assert (closed / name).read_text() == (again / name).read_text()
    for name in ("psms.tsv", "coisolated.tsv"):
        purities = [[float(row["purity"]) for row in table(each / name)] for each in (closed, still_open, again)]
        assert purities[0] == purities[1] == purities[2] == pytest.approx([6 / 11] * len(purities[0]), abs=0.02)
    precursors, proteins = table(closed / "precursors.tsv"), table(closed / "protein_quantities.tsv")
    assert {row["proforma"]: float(row["rt_apex"]) for row in precursors} == {
        peptide: apex_s for peptide, (apex_s, _) in quantified.ions().items()
    }
    assert proteins
    for group in proteins:
        own = [float(row["intensity"]) for row in precursors if row["protein_group"] == group["protein_group"]]
        assert float(group["closed"]) == pytest.approx(sum(own))


def test_reporters_are_in_the_tables_and_only_the_proteins_are_corrected(labelled, tmp_path, capsys):
    (tmp_path / "lot.csv").write_text("channel,-2,-1,+1,+2\n126,0,0,10,0\n127N,0,0,0,0\n")
    (tmp_path / "lab.toml").write_text("impurities = 'lot.csv'\n")
    plain = export(labelled.data_dir, "closed", tmp_path / "plain")
    corrected = [
        export(labelled.data_dir, "closed", tmp_path / "flag", "--impurities", tmp_path / "lot.csv"),
        export(labelled.data_dir, "closed", tmp_path / "key", "--config", tmp_path / "lab.toml"),
        search_again(labelled, tmp_path / "again", "--config", tmp_path / "lab.toml"),
    ]

    assert "from the MS3 scans, and the proteins' sums are corrected" in capsys.readouterr().out
    for folder in (plain, *corrected):
        cells = {
            (row["reporter_126"], row["reporter_127C"], row["sps_explained"]) for row in table(folder / "psms.tsv")
        }
        (protein,) = table(folder / "protein_quantities.tsv")
        sums = [float(protein[f"closed:{channel}"]) for channel in ("126", "127C")]
        assert cells == {("90", "30", "0.5")}
        assert sums == pytest.approx([270, 90] if folder is plain else [297, 63])


def test_impurities_for_a_run_without_a_label_are_refused(label_free, tmp_path, capsys):
    export(label_free.data_dir, "closed", tmp_path, "--impurities", tmp_path / "lot.csv", code=2)

    assert "the search has none" in capsys.readouterr().err


def test_the_other_formats_carry_areas_and_reporters(label_free, labelled, tmp_path):
    for name in ("mzid", "pepxml", "mztab"):
        export(label_free.data_dir, "closed", tmp_path / "plain", "--format", name)
        export(labelled.data_dir, "closed", tmp_path / "tmt", "--format", name)

    with mzid.read(str(tmp_path / "plain/run.mzid"), retrieve_refs=False) as results:
        items = [item for each in results for item in each["SpectrumIdentificationItem"]]
    areas = [item["pepstream:precursor_area"] for item in items if item["passThreshold"]]
    assert sorted(areas) == pytest.approx(sorted(quantified.areas().values()), rel=0.03)
    with pepxml.read(str(tmp_path / "tmt/run.pep.xml")) as queries:
        assert '<parameter name="reporter_126" value="90"/>' in (tmp_path / "tmt/run.pep.xml").read_text()
        assert len(list(queries)) == 3
    with (tmp_path / "tmt/run.mzTab").open(encoding="utf-8") as file:
        tables = mztab.MzTab(file, table_format="dict")
    assert [row["opt_global_reporter_127C"] for row in tables.spectrum_match_table["rows"]] == [30] * 3
    assert [row["protein_abundance_assay[1]"] for row in tables.protein_table["rows"]] == [270]


def test_a_run_closed_without_quantities_is_measured_and_keeps_them_when_it_sheds_its_peaks(label_free, tmp_path):
    store = maintenance.back_up(Store(label_free.data_dir), tmp_path / "data")
    expected = areas_in(export(tmp_path / "data", "closed", tmp_path / "stored"))
    for kind in (QUANTITIES, MEASUREMENTS):
        store.put_attachment("closed", kind, None)
    assert areas_in(export(tmp_path / "data", "closed", tmp_path / "measured")) == expected

    maintenance.shed_peaks(store, ["closed"])
    assert areas_in(export(tmp_path / "data", "closed", tmp_path / "shed")) == expected

    for kind in (QUANTITIES, MEASUREMENTS):
        store.put_attachment("closed", kind, None)
    assert areas_in(export(tmp_path / "data", "closed", tmp_path / "lost")) == dict.fromkeys(expected, "")


def test_a_measurement_that_follows_a_growing_run_with_a_gap_ends_as_a_new_one(label_free, tmp_path):
    results = list(Store(label_free.data_dir).results("open"))
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        writer.flush().result(60)
        store = Store(tmp_path)
        following = Measurement(store, store.run("run"))
        for some in (results[:20], results[30:50], results[20:30], results[50:]):
            for result in some:
                writer.add_result("run", result)
            writer.flush().result(60)
            found = following.so_far(store.run("run")).precursors

    assert found == Measurement(store, store.run("run")).so_far(store.run("run")).precursors and len(found) == 24


@pytest.mark.parametrize("run", ["closed", "open"])
def test_the_pages_have_the_amounts(label_free, labelled, run):
    peptides = ask(label_free, "peptides", run=run)
    areas = {row[0]: row[peptides["columns"].index("area")] for row in peptides["rows"]}
    (protein,) = ask(labelled, "proteins", run=run)["rows"]

    assert len(areas) >= 8 and areas == pytest.approx({each: quantified.areas()[each] for each in areas}, rel=0.03)
    assert (protein["area"], protein["reporters"][:3]) == (None, [270, 0, 90])
    assert "area" not in ask(label_free, "peptides", run=run, amounts="no")["columns"]
    assert ask(labelled, "scan", run=run, seq=1, view="amounts")["amounts"]["sps_explained"] == 0.5
    assert ask(labelled, "scan", run=run, seq=1, view="ms1") == {"window": None, "chromatograms": None}


def test_a_scans_page_has_each_peptides_fragments_isotopes_and_chromatogram(label_free):
    peptides = ask(label_free, "scan", run="closed", seq=22)["peptides"][:3]
    seen = ask(label_free, "scan", run="closed", seq=22, view="ms1")
    peaks = [ion["peak"] for each in peptides for ion in each["labels"]]

    assert len(peaks) == len(set(peaks)) and all(len(each["labels"]) > 8 for each in peptides)
    assert sorted(seen["window"]["owners"]) == [0] * 4 + [1] * 4 + [2] * 4
    for peptide, ion in zip(peptides, seen["chromatograms"]["ions"][:3], strict=True):
        tallest = max(zip(ion["heights"], seen["chromatograms"]["rt_s"], strict=True))
        assert tallest[::-1] == pytest.approx(quantified.ions()[peptide["peptide"]])
    assert ask(label_free, "matches", run="closed", peptide=peptides[1]["peptide"])["rows"][0]["seq"] == 22
