import _thread
import gzip
import random
import re
import signal
import threading

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.service.batch import workers
from pepstream.service.cli.main import main
from tests import serving, support
from tests.service.batch.samples import PEPTIDES, search, spectrum, table, tables, write_fasta, write_mgf

ECOLI = support.DATA_SETS["ecoli-mpa"][1]
CODONS = dict(re.findall(r"(.)=(...)", "A=GCT D=GAT E=GAA F=TTT G=GGT H=CAT K=AAA L=CTG M=ATG N=AAT Q=CAA S=TCT"))
CODONS |= {"T": "ACT", "V": "GTT", "W": "TGG", "Y": "TAT"}


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    return write_fasta(tmp_path_factory.mktemp("database"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultats" / "out"


def flags(settings):
    return [f"--{key}={value}" for key, value in settings.items()]


def test_files_give_the_three_tables_and_a_summary(fasta, tmp_path, out, capsys):
    first, second = write_mgf(tmp_path / "a.1.mgf", PEPTIDES[:20]), tmp_path / "=b.mgf.gz"
    too_few_peaks = "BEGIN IONS\nPEPMASS=500\n100 1\nEND IONS\n"
    second.write_bytes(gzip.compress((too_few_peaks + spectrum(PEPTIDES[20], keys="SCANS=77\n")).encode()))

    psms = search(fasta, out, first, second)

    assert [row["peptide"] for row in psms] == [row["id"] for row in psms] == PEPTIDES[:21]
    assert [(row["run"], row["scan"], row["rt"]) for row in psms[19:]] == [("a.1", "20", "190"), ("'=b", "77", "")]
    assert {row["accepted"] for row in psms} == {"1"}
    assert {row["peptide"] for row in table(out / "peptides.tsv")} == set(PEPTIDES[:21])
    proteins = {row["proteins"]: (row["peptides"], row["coverage"]) for row in table(out / "proteins.tsv")}
    assert (proteins["P0"], proteins["P20"][0]) == (("10", "1"), "1")
    said = capsys.readouterr().out
    assert "20 scored by b and y ions in bins of 0.02 m/z" in said
    assert "1 skipped: too few peaks" in said
    assert "Accepted at 1% FDR: 21 PSMs, 21 peptides and 3 protein groups" in said


def test_one_fdr_covers_all_the_files(tmp_path, out):
    scans = gzip.decompress(support.spectra("ecoli-mpa")[0].read_bytes()).split(b"BEGIN IONS")[1:]
    paths = [tmp_path / f"{n}.mgf" for n in range(4)]
    for n, path in enumerate(paths):
        path.write_bytes(b"BEGIN IONS".join([b"", *scans[n::4]]))

    psms = search(support.fasta("ecoli"), out, *paths, *flags(ECOLI), "--fdr", 0.05)

    accepted = [row for row in psms if row["accepted"] == "1"]
    threshold = min(float(row["score"]) for row in accepted)
    above = [row["decoy"] for row in psms if float(row["score"]) >= threshold]
    assert {row["run"] for row in accepted} == set("0123")
    assert above.count("0") == len(accepted) > 108  # what Comet accepts at 1%
    assert (above.count("1") + 1) / len(accepted) <= 0.05


def test_live_batch_and_a_second_search_of_the_stored_run_agree(tmp_path, caplog):
    database, (path,) = support.fasta("ecoli"), support.spectra("ecoli-mpa")
    with serving.in_thread(tmp_path, database, ECOLI) as service, serving.Wire(service.scans, "live") as wire:
        wire.stream(list(read_scans(path)))
        wire.ask("close")
        stored = ["--run", "live", "--data-dir", service.data_dir]
        assert main(["export", *map(str, stored[1:]), "--out", str(tmp_path / "live")]) == 0
        again = search(database, tmp_path / "again", *stored)
        narrow = search(database, tmp_path / "narrow", *stored, "--precursor-tol", "50ppm")
    batch = search(database, tmp_path / "batch", path, *flags(ECOLI))

    def essence(rows):
        return [[row[name] for name in list(batch[0])[1:]] for row in rows]

    assert len(batch) > 800
    assert essence(table(tmp_path / "live" / "psms.tsv")) == essence(again) == essence(batch)
    for name in ("peptides.tsv", "proteins.tsv"):
        assert tables(tmp_path / "live")[name] == tables(tmp_path / "batch")[name]
    assert "stored run 'live': using its own precursor-tol 500ppm, fragment-bin 1.0005" in caplog.messages
    assert "stored run 'live': using its own fragment-bin 1.0005" in caplog.messages
    assert max(abs(float(row["ppm"])) for row in narrow) < 51 < max(abs(float(row["ppm"])) for row in again)


def test_a_run_that_is_not_closed_is_searched_as_far_as_it_is_stored(fasta, tmp_path, out, caplog):
    path = write_mgf(tmp_path / "run.mgf", PEPTIDES[:5])
    with serving.in_thread(tmp_path, fasta) as service, serving.Wire(service.scans) as wire:
        wire.stream(list(read_scans(path))[:3])
        wire.wait_stored(3)

        psms = search(fasta, out, path, "--run", "run", "--data-dir", service.data_dir)

    assert [row["run"] for row in psms] == ["run"] * 5 + ["run~2"] * 3
    assert "run 'run' is not closed: its 3 scans so far are searched" in caplog.messages


@pytest.mark.parametrize(
    ("arguments", "config", "own", "found"),
    [
        ([], "", "precursor-tol 5ppm, variable-mod ST+79.966331", True),
        (["--variable-mod", "none"], "", "precursor-tol 5ppm", False),
        ([], 'precursor_tol = "10ppm"', "variable-mod ST+79.966331", True),
        (["--preset", "tryptic"], "", "precursor-tol 5ppm", False),
        (["--preset", "ion-trap"], 'variable-mod = "none"', None, False),
    ],
)
def test_an_mgfs_own_settings_beat_the_defaults_and_lose_to_the_user(
    fasta, tmp_path, out, caplog, arguments, config, own, found
):
    modified = next(each for each in PEPTIDES if "S" in each).replace("S", "S[+79.9663]", 1)
    path = write_mgf(tmp_path / "own.mgf", [modified], head="TOL=5\nTOLU=ppm\nIT_MODS=Phospho (ST)\n")
    plain = write_mgf(tmp_path / "plain.mgf", [modified])
    (tmp_path / "config.toml").write_text(config)

    psms = search(fasta, out, path, plain, "--config", tmp_path / "config.toml", *arguments)

    assert [row["run"] for row in psms if row["proforma"] == modified] == ["own"] * found
    assert [text for text in caplog.messages if "its own" in text] == [f"{path}: using its own {own}"] * bool(own)


def test_a_file_that_is_cut_off_keeps_what_was_read_and_fails_the_command(fasta, tmp_path, out, capsys):
    cut, whole = write_mgf(tmp_path / "cut.mgf", PEPTIDES[:50]), write_mgf(tmp_path / "whole.mgf", PEPTIDES[50:52])
    cut.write_bytes(cut.read_bytes()[:-100])

    psms = search(fasta, out, cut, whole, code=2)

    assert [row["peptide"] for row in psms] == PEPTIDES[:49] + PEPTIDES[50:52]
    message = capsys.readouterr().err.splitlines()[-1]
    assert "cut.mgf" in message
    assert "incomplete" in message


def test_two_files_with_one_name_are_two_runs_and_one_file_twice_is_one(fasta, tmp_path, out, caplog):
    paths = [write_mgf(tmp_path / name, [PEPTIDES[n]]) for n, name in enumerate(["x/a.mgf", "y/a.mgf", "a~2.mgf"])]

    psms = search(fasta, out, *paths, tmp_path / "y" / ".." / "x" / "a.mgf")

    assert [(row["run"], row["peptide"]) for row in psms] == list(zip(["a", "a~3", "a~2"], PEPTIDES, strict=False))
    assert f"there is a run 'a' already, so {paths[1]} is called 'a~3'" in caplog.messages
    assert "is given twice" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to search"),
        (["good.mgf", "absent.mgf"], "absent.mgf"),
        (["good.mgf", "foreign.mgf"], "foreign.mgf"),
        (["begun.mgf"], "incomplete"),
        (["good.mgf", "--threads", "0"], "--threads must be at least 1"),
        (["good.mgf", "--precursor-tol", "20"], "is not a tolerance"),
        (["--run", "x"], "there is no run store in"),
    ],
)
def test_a_mistake_gets_one_message_and_no_tables(fasta, tmp_path, out, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_mgf(tmp_path / "good.mgf", PEPTIDES[:1])
    (tmp_path / "foreign.mgf").write_bytes(bytes(range(256)))
    (tmp_path / "begun.mgf").write_text("BEGIN IONS\nPEPMASS=500\n")

    assert search(fasta, out, *arguments, code=2) is None
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_dia_file_is_pointed_out_once(fasta, tmp_path, out, caplog, capsys):
    windows = (spectrum(PEPTIDES[0], seed=n).split("\n") for n in range(300))
    path = tmp_path / "dia.mgf"
    path.write_text("".join("\n".join([*w[:2], f"PEPMASS={400 + n % 20 * 25}", *w[4:]]) for n, w in enumerate(windows)))

    search(fasta, out, path)

    assert ["DIA" in text for text in caplog.messages if text.startswith("dia:")] == [True]
    assert "hardly any is identified" in capsys.readouterr().out


def test_sites_and_second_peptides_are_extra_columns(fasta, tmp_path, out):
    by_mz = sorted(PEPTIDES, key=lambda each: Peptide.parse(each).mass_da)
    twice = next(each for each in PEPTIDES if each.count("M") == 2)
    oxidised, pair = twice.replace("M", "M[+15.9949]", 1), by_mz[1500:1502]
    assert mz_of(Peptide.parse(pair[1]).mass_da - Peptide.parse(pair[0]).mass_da, 2) < 1.5
    path = tmp_path / "run.mgf"
    path.write_text(spectrum(oxidised) + spectrum(*pair))

    first, second = search(fasta, out, path, "--chimeric")

    sites = [site.split(":") for site in first["sites"].split(";")]
    assert max(sites, key=lambda site: float(site[2]))[:2] == [f"M{twice.index('M') + 1}", "Oxidation"]
    assert [second["peptide"], second["second_peptide"]] == pair
    assert float(second["second_q_value"]) < 1


def test_a_nucleotide_database_gives_frame_and_position(tmp_path, out):
    peptide, rng = PEPTIDES[0], random.Random(2)
    coding = "".join(CODONS[letter] for letter in f"K{peptide}")
    database = tmp_path / "reads.fna"
    database.write_text(f">read1\n{''.join(rng.choices('ACGT', k=31))}{coding}{''.join(rng.choices('ACGT', k=40))}\n")

    (row,) = search(database, out, write_mgf(tmp_path / "run.mgf", [peptide]))

    assert row["loci"] == table(out / "peptides.tsv")[0]["loci"] == f"read1:+2:35-{34 + 3 * len(peptide)}"


def test_repeated_scans_are_added_up_for_the_1994_mode(fasta, tmp_path, out, capsys):
    path = tmp_path / "run.mgf"
    path.write_text("".join(spectrum(PEPTIDES[n], seed=seed) for seed, n in enumerate([0, 0, 1, 0, 2])))

    psms = search(
        fasta, out, path, "--coadd", "--scoring", "sequest-1994", "--enzyme", "trypsin", "--precursor-tol", "2Da"
    )

    assert [(row["scan"], row["peptide"]) for row in psms] == list(zip("135", PEPTIDES, strict=False))
    assert "2 added to an earlier scan" in capsys.readouterr().out


def test_each_runs_decoys_are_paired_by_its_own_enzyme(tmp_path, out):
    database = tmp_path / "two.fasta"
    database.write_text(">A\nDSAMPLEFYWNDGGG\n>B\nGGGKHEAVYTQNFSRGGG\n")
    pairs = {"Asp-N": ("DSAMPLEFYWN", "DNWYFELPMAS"), "Trypsin": ("HEAVYTQNFSR", "SFNQTYVAEHR")}
    paths = [write_mgf(tmp_path / f"{name}.mgf", pair, head=f"CLE={name}\n") for name, pair in pairs.items()]

    search(database, out, *paths)

    q_values = {row["peptide"]: float(row["q_value"]) for row in table(out / "peptides.tsv")}
    for pair in pairs.values():  # only the better of the two competes
        assert sorted(q_values[peptide] == 1 for peptide in pair) == [False, True]


def test_ctrl_c_stops_a_search_that_is_under_way(fasta, tmp_path, out, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    interrupted = threading.Event()

    def endless(self, scan):
        _thread.interrupt_main()
        interrupted.wait(20)
        raise Skipped("interrupted")

    monkeypatch.setattr(Searcher, "first", endless)
    monkeypatch.setattr(Searcher, "interrupt", lambda self: interrupted.set())

    assert search(fasta, out, write_mgf(tmp_path / "run.mgf", PEPTIDES[:1]), code=130) is None
    assert interrupted.is_set()


def test_threads_and_processes_give_the_same_tables(fasta, tmp_path, monkeypatch):
    paths = [write_mgf(tmp_path / f"{n}.mgf", PEPTIDES[n:900:3]) for n in range(3)]
    search(fasta, tmp_path / "one", *paths, "--threads", 1)
    search(fasta, tmp_path / "threads", *paths, "--threads", 3)
    monkeypatch.setattr(workers, "WORTH_PROCESSES_BYTES", 0)
    search(fasta, tmp_path / "processes", *paths, "--threads", 2)

    assert tables(tmp_path / "one") == tables(tmp_path / "threads") == tables(tmp_path / "processes")
