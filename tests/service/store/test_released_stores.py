"""Every store that a release wrote must open, whole, for ever. Never write an existing fixture again.

A release with a new format adds its own with `python -m tests.service.store.test_released_stores`.
"""

import gzip
import json
import tempfile
from pathlib import Path

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.service.cli.main import main
from pepstream.service.exports.formats import FORMATS
from pepstream.service.project.stored import export
from pepstream.service.store import maintenance
from pepstream.service.store.database import STORE_FILE
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import VERSION
from pepstream.service.store.writer import Writer
from tests import serving
from tests.service.batch import samples
from tests.service.store import synthetic
from tests.service.web.stored import report_tables

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = [1]


@pytest.fixture(params=RELEASED)
def released(request, tmp_path):
    """A copy of the store, and what its own release read from it."""
    store, read = (
        gzip.decompress((FIXTURES / f"format-{request.param}.{kind}.gz").read_bytes()) for kind in ("sqlite", "json")
    )
    (tmp_path / STORE_FILE).write_bytes(store)
    return Store(tmp_path), json.loads(read)


def read_whole(store):
    parts = ("run", "verdicts", "decisions", "peptides", "protein_groups", "proteins", "alerts", "findings", "marks")
    return synthetic.plain(
        {
            run.name: {
                **{part: getattr(store, part)(run.name) for part in parts},
                "results": list(store.results(run.name)),
                "psms": store.psms(run.name).rows,
                "documents": {kind: store.document(run.name, kind) for kind in ("summary", "figures", "notes")},
            }
            for run in store.runs()
        }
    )


def as_far_as(now, then):
    """`now`, without the fields that have been added since `then`."""
    if isinstance(then, dict):
        return {key: as_far_as(now[key], value) for key, value in then.items()}
    return [as_far_as(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now


def test_it_reads_as_it_did(released):
    store, then = released

    assert as_far_as(read_whole(store), then) == then
    assert [(run.name, run.closed, run.scans) for run in store.runs()] == [
        ("served", True, 6),
        ("closed", True, 20),
        ("open", False, 10),
    ]
    assert (store.result("closed", 13).match.second.peptide, store.marks("closed")) == ("VVEEAENGR", {3: "maybe"})
    maintenance.check(store)


@pytest.mark.parametrize("run", ["served", "closed", "open"])
def test_it_is_exported_in_every_format(released, tmp_path, run):
    paths = [path for name in FORMATS for path in export(released[0], run, name, tmp_path / "out")]

    matches = samples.table(paths[0])
    assert [row["peptide"] for row in matches] == [row["peptide"] for row in released[1][run]["psms"]]
    assert all(path.stat().st_size for path in paths)


def test_its_run_is_reported_and_searched_again(released, tmp_path):
    store, then = released
    peptides = [row["peptide"] for row in then["served"]["psms"]]
    fasta = tmp_path / "again.fasta"
    fasta.write_text(f">again\n{''.join(peptides)}\n")

    again = samples.search(fasta, tmp_path / "out", "--run", "served", "--data-dir", tmp_path)

    assert [row["peptide"] for row in again] == peptides
    assert main(["report", "served", "--data-dir", str(store.path.parent), "--out", str(tmp_path / "run.html")]) == 0
    assert peptides[0] in report_tables((tmp_path / "run.html").read_text("utf-8"))["peptides"]["proforma"]


def test_a_service_goes_on_writing_it(released, tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "new", 10)
        synthetic.open_run(writer, "open")
        writer.add_result("open", synthetic.result(11))

    assert [run.scans for run in released[0].runs()] == [6, 20, 11, 10]


def write_fixture(folder):
    """One run goes through the real service. Two from `synthetic` fill the tables that it leaves empty."""
    scans = list(read_scans(samples.write_mgf(folder / "served.mgf", samples.PEPTIDES[:6])))
    with (
        serving.in_thread(folder, samples.write_fasta(folder)) as service,
        serving.Wire(service.scans, "served") as wire,
    ):
        wire.ask("open", instrument="virtual", metadata={"sample": "made up"})
        wire.stream(scans)
        wire.ask("close")
    with Writer(service.data_dir) as writer:
        synthetic.write_run(writer, "closed", 20)
        synthetic.write_run(writer, "open", 10, closed=False)
    store = Store(service.data_dir)
    store.set_mark("closed", 3, "maybe")
    for kind, content in {
        "sqlite": store.path.read_bytes(),
        "json": json.dumps(read_whole(store), indent=1).encode(),
    }.items():
        with (FIXTURES / f"format-{VERSION}.{kind}.gz").open("xb") as file:
            file.write(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_fixture(Path(scratch))
