"""`follow` and `masslist` against a real service."""

import json
import os
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import pytest

from pepstream.adapters.follow.delivery import Destination
from pepstream.adapters.follow.follower import follow
from pepstream.adapters.follow.state import FollowState
from pepstream.adapters.masslists import read_list
from pepstream.adapters.readers import read_scans
from pepstream.engine.database.proteome import Proteome
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import Store
from tests.adapters.follow.commands import NOTE, command, table
from tests.adapters.readers.samples import SPECTRA, mgf, mzml, saved
from tests.serving import as_process, in_thread, wait_until
from tests.support import fasta, package, program, shared, spectra


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    with in_thread(tmp_path, fasta("crap")) as served:
        served.store = Store(served.data_dir)
        yield served


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def follow_once(service, path, *flags):
    return command("follow", path, "--to", service.scans, "--once", "--quiet", "0.02", *flags)


def runs(service):
    return {run.name: (run.scans, run.closed) for run in service.store.runs()}


def stored(service, name):
    run = service.store.find(name)
    return run.scans if run else 0


def noted(folder):
    return [json.loads(line) for line in (folder / "noted").read_text().splitlines()]


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@contextmanager
def watching(service, folder, quiet_s=1e5):
    stop, outcomes = threading.Event(), []
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(outcomes.extend, follow(folder, Destination(service.scans), quiet_s=quiet_s, stop=stop))
        try:
            yield outcomes
        finally:
            stop.set()
            ended.result()


def test_real_run_written_slowly_in_odd_pieces_gives_the_results_of_search(tmp_path, inbox):
    source, database = spectra("human-hcd")[2], fasta("crap")
    data, growing = source.read_bytes(), saved(inbox, b"", source.name)
    config = saved(tmp_path, "precursor-tol = '3Da'\n[[follow.rules]]\nexport = 'tsv'\n", "pepstream.toml")
    sizes, name = random.Random(1), source.name.removesuffix(".mzML")

    with in_thread(tmp_path, database, {"precursor-tol": "3Da"}) as service, ThreadPoolExecutor(1) as pool:
        service.store = Store(service.data_dir)
        flags = [
            "--to",
            service.scans,
            "--config",
            config,
            "--data-dir",
            service.data_dir,
            "--state",
            tmp_path / "state",
        ]
        exit_code, written = pool.submit(command, "follow", growing, *flags), 0
        with growing.open("ab", buffering=0) as file:
            while written < len(data):
                written += file.write(data[written : written + sizes.choice([1, 17, 1001, 30_011, 400_009])])
                whole = data.count(b"</spectrum>", 0, written)
                wait_until(lambda whole=whole: stored(service, name) == whole)
        assert exit_code.result() == 0
    assert command("search", source, "--fasta", database, "--config", config, "--out", tmp_path / "batch") == 0

    for file in ("psms.tsv", "peptides.tsv", "proteins.tsv"):
        with (tmp_path / "batch" / file).open() as batch:
            columns = batch.readline().split()
        assert table(tmp_path / "results" / name / file, *columns) == table(tmp_path / "batch" / file)
    assert len(table(tmp_path / "batch" / "psms.tsv")) > 150


def test_after_a_kill_nothing_is_searched_twice_or_left_out(service, tmp_path, inbox):
    saved(inbox, mzml(), "finished.mzML")
    growing = saved(inbox, mgf(SPECTRA * 10) + "BEGIN IONS\nPEPM", "growing.mgf")
    config = saved(tmp_path, f"[follow]\nstate = 'state'\n[[follow.rules]]\ncommand = {[*NOTE, '{run}']}", "c.toml")
    arguments = [sys.executable, "-m", "pepstream.service", "follow", inbox, "--to", service.scans, "--config", config]

    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as follower:
        try:
            assert follower.stdout.readline().startswith("finished: 2 scans")
            wait_until(lambda: stored(service, "growing") == 20)
        finally:
            follower.kill()
    append(growing, mgf(SPECTRA * 5).removeprefix("BEGIN IONS\nPEPM"))
    saved(inbox, mgf(), "meanwhile.mgf")

    assert follow_once(service, inbox, "--config", config) == 0
    assert runs(service) == {"finished": (2, True), "growing": (30, True), "meanwhile": (2, True)}
    assert sorted(noted(tmp_path)) == [["finished"], ["growing"], ["meanwhile"]]
    assert service.metric("pepstream_scans_total") == 34


def test_first_rule_that_fits_gives_a_file_its_settings_exports_and_command(tmp_path, inbox):
    (inbox / "project").mkdir()
    for name in ("project/a_LysC.mgf", "b.mgf", "c.mzML", "notes.txt", ".d.mgf"):
        saved(inbox, mgf(), name)
    rules = f"""
        fasta = '{fasta("crap")}'
        [profiles.lys-c]
        enzyme = 'lys-c'
        [follow]
        data-dir = 'data'
        state = 'state'
        [[follow.rules]]
        match = '*_lysc*'
        profile = 'lys-c'
        export = ['tsv', 'mztab']
        masslist = 'exploris'
        out = 'digests'
        command = {[*NOTE, "{file}", "{out}"]}
        [[follow.rules]]
        match = '*.mgf'
        sample = 'plain'
    """

    config = saved(tmp_path, rules, "c.toml")

    with as_process(tmp_path, "--config", config) as service:
        assert follow_once(service, inbox, "--config", config) == 0

    found = {run.name: (run.settings["enzyme"], run.sample) for run in Store(service.data_dir).runs()}
    assert found == {"a_LysC": ("lys-c", None), "b": ("trypsin", "plain")}
    out = tmp_path / "digests" / "a_LysC"
    assert {"psms.tsv", "run.mzTab", "exclude.csv", "include.csv"} <= {file.name for file in out.iterdir()}
    assert noted(tmp_path) == [[str(inbox / "project/a_LysC.mgf"), str(out)]]


def test_follower_waits_for_a_service_that_is_away_or_killed_in_mid_run(tmp_path, inbox):
    first, second = mzml(SPECTRA * 5).split("</spectrumList>")[0], mzml(SPECTRA * 3).split("<spectrumList>")[1]
    growing = saved(inbox, first, "a.mzML")

    with as_process(tmp_path, "--fasta", fasta("crap")) as service, ThreadPoolExecutor(1) as pool:
        service.store = Store(service.data_dir)
        service.kill()
        exit_code = pool.submit(command, "follow", growing, "--to", service.scans, "--state", tmp_path / "state")
        service.start()
        wait_until(lambda: stored(service, "a") == 10)
        service.kill()
        append(growing, second)
        service.start()

        assert exit_code.result() == 0
    assert runs(service) == {"a": (16, True)}


def test_runs_that_arrive_are_taken_while_another_still_waits(service, inbox):
    with watching(service, inbox) as outcomes:
        slow = saved(inbox, mzml()[:-200], "slow.mzML")
        wait_until(lambda: stored(service, "slow") == 1)
        saved(inbox, mzml(), "quick.mzML")
        wait_until(lambda: outcomes)
        assert runs(service) == {"slow": (1, False), "quick": (2, True)}
        append(slow, mzml()[-200:])
        wait_until(lambda: len(outcomes) == 2)

    assert [(outcome.run, outcome.scans, outcome.faults) for outcome in outcomes] == [("quick", 2, []), ("slow", 2, [])]


def test_old_files_are_searched_in_order_of_age(service, inbox):
    for age, name in enumerate("bca"):
        os.utime(saved(inbox, mzml(), f"{name}.mzML"), (1e9, 1e9 - age))

    assert follow_once(service, inbox) == 0
    assert list(runs(service)) == ["a", "c", "b"]


def test_finished_file_that_grows_again_goes_on_in_its_run(service, inbox):
    path = saved(inbox, mgf(), "a.mgf")
    assert follow_once(service, inbox) == 0
    append(path, mgf(SPECTRA[:1]))

    assert follow_once(service, inbox) == 0
    assert runs(service) == {"a": (3, True)}
    assert service.metric("pepstream_duplicate_scans_total") == 1  # the last stored scan, to compare


def numbered_mgf(numbers, precursor_of_third=500):
    spectra = [(500 if i != 2 else precursor_of_third, 2, [(100 + n, 10), (300, 20)]) for i, n in enumerate(numbers)]
    return mgf(spectra)


def first_peaks(service, run):
    return [round(result.scan.mz[0]) - 100 for result in service.store.results(run)]


def test_replaced_file_with_the_same_first_spectrum_becomes_a_new_run(service, inbox):
    versions = {
        "a": ([1, 2, 3, 4], 500),
        "a-2": ([1, 5, 6, 7, 8, 9], 500),  # longer
        "a-3": ([1, 5, 4, 7, 8, 9], 500),  # changed in the middle
        "a-4": ([1, 5, 4, 7, 8, 9], 501),  # only a precursor differs
        "a-5": ([1, 5, 4], 501),  # shorter
    }
    for age, version in enumerate([*versions.values(), versions["a-5"]]):  # the last is only copied again
        os.utime(saved(inbox, numbered_mgf(*version), "a.mgf"), (1e9, 1e9 + age))
        assert follow_once(service, inbox) == 0

    assert {name: first_peaks(service, name) for name in runs(service)} == {k: v[0] for k, v in versions.items()}


@pytest.mark.parametrize("stopped", [False, True])
def test_unfinished_file_that_is_replaced_becomes_a_new_run(service, inbox, stopped):
    saved(inbox, numbered_mgf([1, 2, 3]), "a.mgf")
    with watching(service, inbox):
        wait_until(lambda: stored(service, "a") == 3)
        if not stopped:
            saved(inbox, numbered_mgf([1, 7, 3, 4]), ".draft").replace(inbox / "a.mgf")
            wait_until(lambda: stored(service, "a-2") == 4)
    saved(inbox, numbered_mgf([1, 7, 3, 4]), "a.mgf")

    assert follow_once(service, inbox) == 0
    assert {name: first_peaks(service, name) for name in runs(service)} == {"a": [1, 2, 3], "a-2": [1, 7, 3, 4]}


def test_other_data_under_a_known_name_becomes_a_run_of_its_own(service, inbox):
    saved(inbox, mgf(), "qc.mgf")
    assert follow_once(service, inbox) == 0
    saved(inbox, mgf(SPECTRA[::-1] * 2), "qc.mgf")
    assert follow_once(service, inbox) == 0
    saved(inbox, mzml(SPECTRA[:1]), "qc.mzML")
    assert follow_once(service, inbox) == 0

    assert runs(service) == {"qc": (2, True), "qc-2": (4, True), "qc-3": (1, True)}


def test_cut_and_broken_files_are_named_and_do_not_hold_up_the_others(service, inbox, capsys):
    saved(inbox, mzml()[:-200], "cut.mzML")
    saved(inbox, "Dear all\n", "letter.mgf")
    saved(inbox, mzml(), "whole.mzML")

    assert follow_once(service, inbox) == 2

    errors = capsys.readouterr().err
    assert "cut.mzML: the file looks incomplete" in errors
    assert "letter.mgf: its format is not" in errors
    assert runs(service) == {"cut": (1, True), "whole": (2, True)}
    assert follow_once(service, inbox) == 0


def test_refused_run_and_failed_export_are_tried_again(service, tmp_path, inbox, capsys):
    saved(inbox, mzml(), "a.mzML")
    config = saved(tmp_path, "[[follow.rules]]\nprofile = 'nonesuch'", "c.toml")
    assert follow_once(service, inbox, "--config", config) == 2
    assert "nonesuch" in capsys.readouterr().err

    saved(tmp_path, "[[follow.rules]]\nexport = 'tsv'", "c.toml")
    assert follow_once(service, inbox, "--config", config, "--data-dir", tmp_path / "elsewhere") == 2
    assert follow_once(service, inbox, "--config", config, "--data-dir", service.data_dir) == 0

    assert runs(service) == {"a": (2, True)}
    assert (tmp_path / "results/a/psms.tsv").exists()


def test_vendor_files_are_followed(service, inbox):
    package("fisher_py")
    package("zstandard")
    program("mono")

    assert follow_once(service, shared("formats/thermo/small.RAW")) == 0
    assert follow_once(service, shared("formats/bruker/simulated_dda.d")) == 0

    assert runs(service) == {"small": (48, True), "simulated_dda": (5, True)}


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("[follow]\nquite = 3", "unknown key 'quite': did you mean quiet?"),
        ("[follow]\nquiet = 'long'", "positive number of seconds"),
        ("[follow]\nto = 'somewhere'", "is not an address"),
        ("[[follow.rules]]\nexport = 'pdf'", "unknown export 'pdf'"),
        ("[follow]\nstate = 'taken'", "already at work"),
    ],
)
def test_wrong_set_up_is_refused_before_any_file_is_read(tmp_path, inbox, capsys, config, cause):
    with closing(FollowState(tmp_path / "taken")):
        assert command("follow", inbox, "--once", "--config", saved(tmp_path, config, "c.toml")) == 2

    assert cause in capsys.readouterr().err


@pytest.fixture
def ion_trap_service(tmp_path):
    with in_thread(tmp_path, fasta("crap"), {"fragment-bin": 1.0005}) as served:
        yield served


def test_lists_are_kept_current_during_a_run_and_written_from_the_stored_one(ion_trap_service, tmp_path, inbox):
    service = ion_trap_service
    service.store = Store(service.data_dir)
    bsa = islice((scan for scan in read_scans(spectra("bsa")[0]) if scan.level == 2), 600)
    blocks = [
        mgf([(s.precursor.mz, s.precursor.charge, zip(s.mz, s.intensity, strict=True))]).replace(
            "PEPMASS", f"INSTRUMENT=ESI-TRAP\nRTINSECONDS={s.rt_s}\nPEPMASS"
        )
        for s in bsa
    ]
    growing = saved(inbox, "".join(blocks), "bsa.mgf")
    config = saved(tmp_path, "[follow]\ndata-dir = 'data'\n[[follow.rules]]\nmasslist = 'tribrid'", "c.toml")
    beside, watched, whole = tmp_path / "results/bsa/exclude.csv", tmp_path / "watched.csv", tmp_path / "whole.csv"
    masslist = ["masslist", "bsa", "--data-dir", service.data_dir, "--layout", "tribrid", "--out"]
    arguments = [
        sys.executable,
        "-m",
        "pepstream.service",
        "follow",
        growing,
        "--to",
        service.scans,
        "--config",
        config,
    ]

    with ThreadPoolExecutor(1) as pool:
        with subprocess.Popen([*arguments, "--state", tmp_path / "state"]) as follower:
            try:
                wait_until(lambda: stored(service, "bsa") == len(blocks) and beside.exists() and read_list(beside))
                watcher = pool.submit(command, *masslist, watched, "--watch")
                wait_until(watched.exists)
                current = read_list(watched)
            finally:
                follower.terminate()
        assert follow_once(service, growing, "--config", config, "--state", tmp_path / "state") == 0
        assert watcher.result() == 0

    assert command(*masslist, whole) == 0
    assert len(current) < len(read_list(whole))
    assert read_list(whole) == read_list(watched)
    assert sorted(map(repr, read_list(whole))) == sorted(map(repr, read_list(beside)))
    (albumin,) = (each for each in Proteome.read([fasta("crap")]).values() if "ALBU_BOVIN" in each.name)
    accepted = {each.peptide for each in Store(service.data_dir).peptides("bsa") if each.accepted}
    assert any(row.peptide in albumin.sequence for row in read_list(whole))
    assert {row.peptide for row in read_list(whole)} <= accepted
    assert command(*masslist, whole, "--limit", 3) == 0
    assert len(read_list(whole)) == 3
    assert command(*masslist, whole, "--layout", "sciex") == 2


def test_missing_path_is_refused(tmp_path, capsys):
    assert command("follow", tmp_path / "nothing.mzML") == 2
    assert "no such file" in capsys.readouterr().err


def kinds(service):
    return {run.name: (run.metadata.get("sample_type"), run.metadata.get("method")) for run in service.store.runs()}


def test_the_sheet_wins_over_the_rule_and_that_over_the_name_and_no_wrong_row_holds_up_a_run(
    service, tmp_path, inbox, caplog
):
    for name in ("blank_1", "std_1", "std_2", "liver"):
        saved(inbox, mgf(), f"{name}.mgf")
    saved(tmp_path, "file;type;method;profile\nstd_2.raw;sample;long;nonesuch\nliver;tissue;long;\n", "sheet.csv")
    rules = "[[follow.rules]]\nmatch = 'std*'\nsample-type = 'QC'\nmethod = 'short'\n[[follow.rules]]"

    assert (
        follow_once(service, inbox, "--config", saved(tmp_path, f"[follow]\nsheet = 'sheet.csv'\n{rules}", "c.toml"))
        == 0
    )

    expected = {"blank_1": ("blank", None), "std_1": ("qc", "short"), "std_2": ("sample", "long")}
    assert kinds(service) == {**expected, "liver": (None, "long")}
    assert "line 2: unknown profile 'nonesuch'" in caplog.text and "line 3: 'tissue'" in caplog.text
    assert service.store.run("liver").acquired_at == pytest.approx((inbox / "liver.mgf").stat().st_mtime, abs=1e-3)

    flags = "--to", service.scans, "--speed", "max", "--sheet", tmp_path / "sheet.csv"
    assert command("replay", inbox / "std_2.mgf", "--run", "again", "--sample-type", "blank", *flags) == 0
    assert kinds(service)["again"] == ("blank", "long")


def test_files_that_are_cut_off_unreadable_or_fit_no_rule_are_failed_runs(service, tmp_path, inbox, capsys):
    files = {"cut.mzML": mzml()[:-200], "letter.mzML": "Dear all\n", "stray.mgf": mgf(), "skip.ms2": ""}
    for name, text in files.items():
        saved(inbox, text, name)
    rules = f"[[follow.rules]]\nmatch = '*.mzML'\ncommand = {[*NOTE, '{run}', '{verdict}']}\n"
    config = saved(tmp_path, f"{rules}[[follow.rules]]\nmatch = '*.ms2'\nignore = true", "c.toml")

    assert [follow_once(service, inbox, "--config", config) for _ in range(2)] == [2, 0]

    capsys.readouterr()
    assert command("runs", "--json", "--data-dir", service.data_dir) == 0
    listed = {run["name"]: run for run in json.loads(capsys.readouterr().out)}
    causes = {"cut": "cut off", "letter": "its format is not", "stray": "fits no rule"}
    assert {name: (run["verdict"], causes[name] in run["reasons"][0]) for name, run in listed.items()} == dict.fromkeys(
        causes, ("fail", True)
    )
    assert listed["cut"].keys() == listed["stray"].keys()
    assert sorted(noted(tmp_path)) == [["cut", "fail"], ["letter", "fail"]]
    assert service.metric("pepstream_verdicts_total") == 3
    assert command("runs", "--data-dir", service.data_dir) == 0
    assert "not searched" in capsys.readouterr().out

    saved(inbox, mzml(), "cut.mzML")
    assert follow_once(service, inbox) == 2  # without rules, the empty file is read too
    failed = [run.name for run in QualityStore(service.data_dir).history() if run.failed_file]
    assert (sorted(failed), runs(service)) == (["letter", "skip"], {"cut": (2, True), "stray": (2, True)})


def test_the_command_runs_once_with_the_verdict_though_an_export_fails(service, tmp_path, inbox):
    saved(inbox, mzml(), "a.mzML")
    script = (
        "import os; print(os.environ['PEPSTREAM_VERDICT'], os.environ['PEPSTREAM_REASONS'], file=open('said', 'a'))"
    )
    rule = f"[[follow.rules]]\nexport = 'tsv'\ncommand = {json.dumps([sys.executable, '-c', script])}"
    flags = "--config", saved(tmp_path, rule, "c.toml"), "--data-dir", tmp_path / "elsewhere"

    assert [follow_once(service, inbox, *flags) for _ in range(2)] == [2, 2]

    (said,) = (tmp_path / "said").read_text().splitlines()
    assert said.startswith("fail No peptide was identified")


def test_from_now_passes_over_only_what_was_there_at_the_first_start(service, inbox):
    saved(inbox, mgf(), "old.mgf")
    saved(inbox, mgf(SPECTRA[:1]), "growing.mgf")
    assert follow_once(service, inbox, "--from-now") == 0
    saved(inbox, mgf(), "meanwhile.mgf")
    saved(inbox, mgf(), "growing.mgf")

    assert follow_once(service, inbox, "--from-now") == 0
    assert runs(service) == {"meanwhile": (2, True), "growing": (2, True)}
