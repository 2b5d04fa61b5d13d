"""The README, the tutorial and each guide, followed from top to bottom."""

import csv
import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from pepstream.service.cli.main import COMMANDS, main
from pepstream.service.store.reader import Store
from tests.docs.examples import ALBUMIN, COW_ALBUMIN, SAMPLE, UNKNOWN, write_database, write_real_proteins, write_run
from tests.docs.following import Reader
from tests.engine.coisolation.synthetic import mz
from tests.service.monitoring.test_webhook import receiver
from tests.serving import in_thread, wait_until
from tests.support import ROOT, package


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Opens a page in an empty folder, and fails the test if a step of it is left over."""
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):  # for the spool, and for the state of `follow`
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_database("human.fasta")
    readers = []
    with ExitStack() as stack:
        yield lambda *page: readers.append(stack.enter_context(Reader(*page))) or readers[-1]
    assert [step.text for reader in readers for step in reader.steps] == []


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="," if path.endswith(".csv") else "\t"))


def accepted(path, column):
    return [row[column] for row in rows(path) if row["accepted"] == "1"]


def decisions(run):
    return Store(Path("pepstream-data")).decisions(run)


def store_runs(reader, database, *files):
    """As a service would have that watched their queue."""
    with in_thread(Path.cwd(), database) as service:
        reader.type(f"pepstream replay {' '.join(files)} --speed max --to {service.scans}")
    service.data_dir.rename("pepstream-data")


def test_every_guide_is_followed_here():
    source = Path(__file__).read_text(encoding="utf-8")

    assert [page.name for page in ROOT.glob("docs/guides/*.md") if f'"docs/guides/{page.name}"' not in source] == []


def test_help_lists_each_command_once_under_a_task(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    text = capsys.readouterr().out

    assert [line.split()[0] for line in text.splitlines() if line[2:].split(" ")[0] in COMMANDS] == list(COMMANDS)
    assert text.index("  search ") < text.index("watch an instrument:") < text.index("  serve ")


def test_the_readme(read):
    write_run("run.mzML")
    reader = read("README.md")

    reader.through("pip install")
    reader.only_parse("pepstream demo")  # the tutorial runs it
    reader.through("pepstream search")
    assert set(accepted("results/peptides.tsv", "peptide")) == set(SAMPLE)


def test_the_tutorial(read):
    write_run("run.mzML")
    reader = read("docs/tutorial.md")

    demo = reader.through("pepstream demo")
    wait_until(lambda: demo.metric("pepstream_run_proteins") > 10)
    demo.stop()
    assert "synthetic-1" in reader.through("pepstream runs")
    reader.through("pepstream report")
    assert accepted("results/proteins.tsv", "proteins")
    assert "<title>synthetic-1</title>" in Path("results/report.html").read_text(encoding="utf-8")
    assert reader.through("pepstream review").get("/")[0] == 200
    reader.through("--fault")

    reader.through("pepstream search")
    assert set(accepted("my-results/peptides.tsv", "peptide")) == set(SAMPLE)
    assert f"{len(SAMPLE)} peptides" in reader.through("pepstream replay")


def test_watching_a_queue(read):
    package("apprise")
    write_real_proteins("contaminants.fasta", "TRYP_PIG")
    write_run("D/Data/last_week.raw")
    write_run("D/Data/yesterday.raw")
    with receiver() as inbox:
        address = inbox.url.replace("http", "json")
        reader = read("docs/guides/queue.md", {"mailtos://USER:PASSWORD@lab.example?to=ms@lab.example": address})
        reader.through("pepstream serve")
        shutil.move("keys/QE-1.key", ".")
        token = Path("keys/token").read_text().strip()
        assert reader.service.get("/")[0] == 401
        assert reader.service.get("/", {"Authorization": f"Bearer {token}"})[0] == 200

        follow = reader.through("pepstream follow")
        for name in ("QC_01", "liver_1", "blank_01"):  # the blank holds all of the sample
            write_run(f"D/Data/{name}.raw")
            follow.wait_for(f" {name}: ")
        command = reader.steps[0].text
        passed = reader.through("pepstream gate")
        assert (passed.process.wait(), passed.output.splitlines()[0]) == (0, "liver_1: pass")
        held = reader.type(command.replace("liver_1", "blank_01"))
        held.wait_for("The queue is held")
        wait_until(lambda: any("blank_01" in str(post) for post in inbox.posts))

    listed = json.loads(reader.type("pepstream runs --json"))
    assert [(run["name"], run["sample_type"], run["method"], run["verdict"]) for run in listed] == [
        ("QC_01", "qc", "HeLa 60 min", "pass"),
        ("liver_1", "sample", "120 min", "pass"),
        ("blank_01", "blank", "wash", "fail"),
    ]
    reader.through("pepstream runs release")
    assert held.process.wait() == 0


def test_connecting_an_instrument(read):
    write_run("D/Data/old_run.raw")
    write_run("old_run.raw")
    reader = read("docs/guides/instrument.md", {"--rate 40": "--rate 1 --seconds 0.2"})  # a busy computer must pass
    reader.type("pepstream keys keys QE-1")
    shutil.move("keys/QE-1.key", ".")

    with in_thread(Path.cwd(), "human.fasta", keys=Path("keys")) as reader.service:
        assert f"{len(SAMPLE)} peptides" in reader.through("pepstream replay")
    assert "scans a second" in reader.through("pepstream bench")
    reader.through("fisher-py")


def test_steering(read):
    write_run("HeLa_1.mzML", SAMPLE[:30])
    write_run("HeLa_2.mzML")
    reader = read("docs/guides/steering.md")
    store_runs(reader, "human.fasta", "HeLa_1.mzML", "HeLa_2.mzML")

    reader.through("pepstream masslist")
    first = len(rows("exclusion.csv"))
    reader.through("--limit")
    assert len(rows("exclusion.csv")) > first >= 2 * 30
    reader.through("targets.csv")
    assert len(rows("targets.csv")) >= len(ALBUMIN)
    reader.through("pepstream library")
    assert {row["proforma"] for row in rows("library.tsv")} == set(SAMPLE)

    reader.through("pepstream serve")
    reader.type("pepstream replay HeLa_2.mzML --run steered --speed 50")
    assert any(each.reason.startswith("schedule") for each in decisions("steered"))
    reader.only_parse("pepstream simulate")  # it first acquires a library; tests/service/simulation runs it


def test_delivering_a_project(read):
    write_database("mouse.fasta")
    for n in range(1, 5):
        write_run(f"liver_{n}.raw", load=lambda peptide, n=n: 3 if n > 2 and peptide in ALBUMIN else 1)
    reader = read("docs/guides/project.md")
    store_runs(reader, "mouse.fasta", "liver_*.raw")

    reader.through("pepstream export")
    from_store = rows("delivery/protein_quantities.tsv")
    reader.through("pepstream search")
    assert rows("delivery/protein_quantities.tsv") == from_store
    (albumin,) = (list(row.values())[2:] for row in from_store if row["proteins"] == "ALBU_HUMAN")
    assert [float(each) / float(albumin[0]) for each in albumin] == pytest.approx([1, 1, 3, 3], rel=0.05)

    reader.through("pepstream report")
    assert {row["Condition"] for row in rows("delivery/msstats.csv")} == {"control", "treated"}
    named = {"methods.txt", "search.json", "precursors.tsv", "run.mzid", "run.mzTab", "liver_1.html"}
    assert named <= {path.name for path in Path("delivery").iterdir()}


def test_identifying_a_gel_band(read):
    write_real_proteins("cow.fasta", "_BOVIN")
    cow = Path("cow.fasta")
    cow.write_text(cow.read_text().replace("sp|ALBU_BOVIN|", "P02769|ALBU_BOVIN Serum albumin - Bos taurus (Bovine)."))
    write_real_proteins("human.fasta", "_HUMAN")
    write_real_proteins("contaminants.fasta", "TRYP_PIG")
    write_run("band.mzML", [*COW_ALBUMIN, "VATVSLPR", "LSSPATLNSR", "TVMENFVAFVEK"])  # the last has E for D
    reader = read("docs/guides/gel-band.md")

    reader.through("pepstream search")
    found = [(row["proteins"], row["contaminant"]) for row in rows("band/proteins.tsv") if row["accepted"] == "1"]
    assert [("ALBU_BOVIN" in name, mark) for name, mark in found] == [(True, "0"), (False, "1")]
    reader.through("--second-look")
    assert "D11E" in Path("band/findings.tsv").read_text(encoding="utf-8")
    assert "ALBU_BOVIN" in reader.through("pepstream fingerprint").splitlines()[1]
    assert "ALBU_HUMAN" in reader.through("pepstream multitag").splitlines()[1]
    assert "NELTEFAK" in reader.through("pepstream denovo")


def test_writing_a_client(read):
    write_run("run.mzML")

    printed = read("docs/guides/client.md").through("python stream.py").splitlines()

    assert set(SAMPLE[1:]) <= {line.split()[1] for line in printed[:-1]} <= set(SAMPLE)  # the first is too short, live
    assert printed[-1] == f"{len(SAMPLE)} peptides, verdict: pass"


def test_writing_a_policy(read):
    write_run("run.mzML", [*SAMPLE, UNKNOWN])
    reader = read("docs/guides/policy.md")

    assert "lab.toml" in reader.through("pepstream simulate")
    reader.through("pepstream replay")
    (row,) = (each for each in decisions("run") if each.reason == "hopeless: no match")
    assert (row.mz, row.rt_end_s - row.rt_start_s) == pytest.approx((mz(UNKNOWN), 90))
