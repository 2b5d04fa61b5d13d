"""Files that are awkward to quantify."""

from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.quantities.amounts import known
from pepstream.service import Project
from pepstream.service.batch.pipeline import BatchOptions, search_batch
from pepstream.service.batch.summary import summary_lines
from tests.service import quantified
from tests.service.batch.samples import table, write_fasta
from tests.service.batch.test_coisolated import Listed


class Source(Listed):
    def own_settings(self, overridden):
        return {}


def searched(tmp_path, runs, **settings):
    """The areas of the first run, and the summary."""
    fasta = write_fasta(tmp_path)
    sources = [Source(name, fasta, scans) for name, scans in runs.items()]
    subject, runs = search_batch(sources, BatchOptions([fasta], settings, threads=1))
    project = Project(subject)
    project.export(tmp_path)
    rows = zip(*(project.precursors[name].tolist() for name in ("run", "proforma", "intensity")), strict=True)
    areas = {proforma: known(area) for run, proforma, area in rows if run == sources[0].run}
    return areas, "\n".join(summary_lines(subject, runs))


def with_ms1(change):
    return [change(scan) if scan.level == 1 else scan for scan in quantified.label_free()]


def in_profile(scan):
    offsets = np.arange(-4, 5)
    mz, heights = scan.mz[:, None] + 0.002 * offsets, scan.intensity[:, None] * 0.5 ** (offsets**2 / 2)
    return replace(scan, mz=mz.ravel(), intensity=heights.ravel().astype(np.float32), profile=True)


@pytest.mark.parametrize("chimeric", ["auto", "off"])
def test_a_file_out_of_time_order_has_the_same_areas(tmp_path, chimeric):
    ordered, _ = searched(tmp_path, {"run": quantified.label_free()}, chimeric=chimeric)
    backwards, _ = searched(tmp_path, {"run": quantified.label_free()[::-1]}, chimeric=chimeric)

    assert len(ordered) >= 8 and backwards == ordered and all(ordered.values())


def test_profile_ms1_scans_give_the_areas(tmp_path):
    areas, summary = searched(tmp_path, {"run": with_ms1(in_profile)})

    assert areas == pytest.approx(quantified.areas(), rel=0.05) and "24 of 24 accepted precursors" in summary


def test_the_summary_says_which_run_has_empty_ms1_scans_and_which_has_none(tmp_path):
    empty = with_ms1(lambda scan: replace(scan, mz=scan.mz[:0], intensity=scan.intensity[:0]))
    runs = {"empty": empty, "proteins": [scan for scan in empty if scan.level == 2], "whole": quantified.label_free()}
    areas, summary = searched(tmp_path, runs)

    assert set(areas.values()) == {None}
    assert summary.index("without peaks: 80 of 80") < summary.index("proteins: ") < summary.index("has no MS1 scans")
    header, *rows = (line.split("\t") for line in (tmp_path / "protein_quantities.tsv").read_text().splitlines())
    assert header == ["protein_group", "proteins", "empty", "proteins~2", "whole"]
    assert rows and all(row[2:4] == ["", ""] and float(row[4]) > 0 for row in rows)
    assert {row["run"] for row in table(tmp_path / "psms.tsv") if row["purity"]} == {"whole"}
