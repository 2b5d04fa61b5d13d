"""The command `pepstream serve`."""

import signal
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from pepstream.engine.scan import Precursor
from pepstream.service.cli.main import main
from pepstream.service.store.database import STORE_FILE
from pepstream.service.store.reader import Store
from tests.service.server.sample import ms2, sure_scans
from tests.serving import Wire, as_process, wait_until
from tests.support import program

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly_with_all_that_was_answered_on_disk(tmp_path, fasta, number):
    with as_process(tmp_path, "--fasta", fasta) as service, Wire(service.scans) as wire:
        wire.stream(ms2()[:200])
        assert service.stop(number) == 0
        wire.wait_stored(200)

    assert "stopped: 1 run, 200 MS2 scans" in service.output and "Traceback" not in service.output
    assert Store(service.data_dir).run("run").scans == 200


@posix_only
def test_http_answers_and_ctrl_c_works_while_the_database_is_still_loading(tmp_path):
    never_ending = tmp_path / "slow.fasta"
    subprocess.run([program("mkfifo"), never_ending], check=True)
    with as_process(tmp_path, "--fasta", never_ending, ready=False) as service:
        assert service.get("/healthz")[0] == 200
        assert service.get("/readyz") == (503, "loading the database and its index\n")
        assert service.stop(signal.SIGINT) == 0
    assert "Traceback" not in service.output


@posix_only
def test_a_search_too_large_to_answer_is_warned_of_and_a_signal_ends_it(tmp_path, fasta):
    mods = [f"--variable-mod={each}" for each in ("STY+79.97", "KR+14.02", "DE+21.98", "NQ+0.98", "AGLV+15.99")]
    wide = "--enzyme", "none", "--precursor-tol", "500Da", "--max-variable-mods", "5"
    with as_process(tmp_path, "--fasta", fasta, *wide, *mods) as service, Wire(service.scans) as wire:
        wire.ask("open")
        for seq in range(1, 50):
            wire.send_scan(seq, replace(sure_scans()[0], precursor=Precursor(700.0, 2)))
        wait_until(lambda: service.metric("pepstream_queue_depth"))
        assert service.stop() == 0
    assert "too large" in service.output
    assert "Traceback" not in service.output


def test_a_run_picks_its_profile_and_keeps_it(tmp_path, fasta):
    config = tmp_path / "lab.toml"
    config.write_text('fasta = "sample.fasta"\n[service]\nmax-runs = 2\n[profiles.Ion_Trap]\nfragment-bin = 1.0005\n')
    with as_process(tmp_path, "--config", config) as service, Wire(service.scans) as wire:
        xcorrs = set()
        for wire.run, profile in (("plain", None), ("trap", "ion-trap")):
            wire.ask("open", profile=profile)
            xcorrs.add(wire.search(1, sure_scans()[0])["psm"]["xcorr"])
        assert len(xcorrs) == 2
        assert wire.ask("open", profile="default")["code"] == "conflict"
        assert "default, ion-trap" in wire.ask("open", run="new", profile="tmt")["message"]
        wire.ask("close")
        assert wire.search(2, ms2()[0])["type"] == "result"
    run = Store(service.data_dir).run("trap")
    assert (run.profile, run.settings["fragment-bin"], run.scans) == ("ion-trap", 1.0005, 2)


@pytest.fixture
def refusal(tmp_path, fasta, capsys):
    """Runs serve with a mistake, and gives its one line of complaint."""

    def run(*arguments, config=""):
        (tmp_path / "lab.toml").write_text(config)
        usual = ["--fasta", fasta, "--data-dir", tmp_path / "data", "--config", tmp_path / "lab.toml"]
        ports = ["--scans", "tcp://127.0.0.1:0", "--events", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]
        assert main(["serve", *map(str, [*usual, *ports, *arguments])]) == 2
        (line,) = (line for line in capsys.readouterr().err.splitlines() if line.startswith("pepstream: "))
        return line

    return run


@pytest.mark.parametrize("flag", ["--scans", "--events", "--http"])
def test_a_port_in_use_is_named(refusal, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"{address} ({flag}): the port is in use" in refusal(flag, address)


@pytest.mark.parametrize(
    ("arguments", "config", "cause"),
    [
        (["--scans", "5750"], "", "write it as tcp://127.0.0.1:5750"),
        (["--http", "127.0.0.1:99999"], "", "is not an address"),
        (["--scans", "tcp://0.0.0.0:0"], "", "--insecure"),
        (["--keys", "nowhere"], "", "pepstream keys"),
        (["--workers", "0"], "", "workers must be a whole number from 1 to 1024, not 0"),
        (["--fasta", "missing.fasta"], "", "missing.fasta"),
        ([], "[service]\nport = 1", "unknown key 'port'"),
        ([], "[service]\nmax-run = 1", "did you mean max-runs?"),
        (["--fasta", "missing.fasta"], "[second-look]\nmax-shift = 0", "[second-look] max-shift must be"),
        ([], '[service]\ninsecure = "false"', "must be true or false, not 'false'"),
        ([], "[profiles.hla]\nenzime = 'none'", "[profiles.hla]: unknown setting 'enzime'"),
        ([], "[profiles]\nhla = 1", "[profiles.hla]"),
        ([], "[feedback]\nexclud = true", "unknown policy"),
        ([], "[alerts]\nloud = true", "loud"),
    ],
)
def test_a_mistake_is_named_in_one_line(refusal, arguments, config, cause):
    assert cause in refusal(*arguments, config=config)


def test_a_second_service_on_one_data_folder_is_refused(service, wire, refusal):
    assert str(service.data_dir) in refusal()
    assert wire.search(1, ms2()[0])["type"] == "result"


def test_a_damaged_store_is_refused_and_left_as_it_is(tmp_path, refusal):
    (tmp_path / "data").mkdir()
    (store := tmp_path / "data" / STORE_FILE).write_bytes(b"not a database" * 100)
    assert "damaged" in refusal()
    assert store.read_bytes() == b"not a database" * 100


def test_a_data_folder_that_cannot_be_made_is_named(fasta, refusal):
    assert "data folder" in refusal("--data-dir", fasta / "data")


def test_names_stay_text_in_the_log_and_the_metrics_and_never_become_paths(tmp_path, service, wire, caplog):
    caplog.set_level("INFO", "pepstream")
    before = set(tmp_path.rglob("*"))
    wire.run = "../../%s \u202e{x}'\"; DROP TABLE runs"
    wire.ask("open", instrument='"} 1 \\')
    wire.search(1, ms2()[0])
    wire.ask("\x1b[2J\nforged line")
    wire.ask("close")

    assert len(caplog.messages) > 3 and all(message.isprintable() for message in caplog.messages)
    assert service.metric("pepstream_scans_total", instrument='"} 1 \\') == 1
    assert "DROP" not in service.get("/metrics")[1]
    assert all(path.name.startswith((STORE_FILE, "reserve")) for path in set(tmp_path.rglob("*")) - before)


def test_the_metrics_agree_with_the_results_and_follow_prometheus_conventions(service, wire):
    wire.ask("open", instrument="qe")
    results = wire.stream(ms2()[:600])
    identified = sum(result["status"] == "identified" for result in results)
    searched = [result["search_ms"] for result in results if result["status"] != "skipped"]

    assert service.metric("pepstream_identifications_total", instrument="qe") == identified
    assert service.metric("pepstream_results_total") == service.metric("pepstream_reply_duration_seconds_count") == 600
    assert service.metric("pepstream_search_duration_seconds_bucket", le="+Inf") == len(searched)
    assert service.metric("pepstream_search_duration_seconds_sum") == pytest.approx(sum(searched) / 1e3)
    assert 0 < abs(service.metric("pepstream_mass_offset_ppm")) < 20
    wire.ask("close")
    assert service.metric("pepstream_identifications_total") == service.metric("pepstream_run_psms") == identified
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=service.get("/metrics")[1].encode())
    assert checked.returncode == 0


def test_instruments_past_the_cap_share_one_label(service, wire, monkeypatch):
    monkeypatch.setattr("pepstream.service.monitoring.metrics.MOST_INSTRUMENTS", 2)
    for wire.run in "abcde":
        wire.ask("open", instrument=wire.run)
        wire.search(1, ms2()[0])
    assert service.metric("pepstream_scans_total", instrument="other") == 3
