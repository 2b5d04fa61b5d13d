import json
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.engine import Searcher, Settings
from pepstream.service.cli.main import main
from pepstream.service.simulation.experiment import CARRY_OVER_INJECTION_MS, Experiment, policy_table, simulate
from tests.serving import FREE_PORTS, Served, wait_until
from tests.support import fasta, package, spectra


def simulated(capsys, *flags):
    assert main(["simulate", "--minutes", "1", "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_seed_gives_the_same_figures_again(capsys):
    first, again = (simulated(capsys, "--policy", "feedback", "--seed", "3") for _ in range(2))

    assert first == again
    assert first["ms2"] > first["peptides"] > first["proteins"] > 20


def test_about_one_in_a_hundred_of_the_peptides_that_drive_decisions_is_false(capsys):
    runs = simulated(capsys, "--policy", "feedback", "--seeds", "4")

    drivers, false = (sum(run[key] for run in runs) for key in ("drivers", "false_drivers"))
    assert drivers > 800 and false <= 0.015 * drivers


def test_carry_over_finds_more_than_the_same_method_without_it():
    searcher = Searcher(make_proteome(1), Settings())
    experiment = Experiment(minutes=1, runs=2, batch=True, later_injection_ms=CARRY_OVER_INJECTION_MS)

    plain, carried = (simulate(searcher, experiment, policy_table(name)).figures() for name in ("topn", "carry-over"))

    assert carried["proteins_by_run"][0] == plain["proteins_by_run"][0]
    assert carried["peptides"] > 1.02 * plain["peptides"]  # 1.05 times; without decisions the two are equal


def test_feedback_finds_more_proteins_and_falls_back_on_top_n_when_it_is_late(capsys):
    topn, feedback = simulated(capsys)
    late = simulated(capsys, "--policy", "feedback", "--delay", "10")

    assert topn["decisions"] == 0 and topn["instrument_s"] == feedback["instrument_s"]
    assert feedback["proteins"] > topn["proteins"]
    assert late["ms2"] == pytest.approx(topn["ms2"], rel=0.03) and late["peptides"] > 0.93 * topn["peptides"]


@pytest.mark.soak
def test_a_batch_repeats_more_of_its_first_runs_peptides_than_top_n_does(capsys):
    topn, feedback = simulated(capsys, "--runs", "2", "--batch")

    assert feedback["repeated_by_run"][0] > topn["repeated_by_run"][0] + 0.02


def test_ms3_on_request_takes_less_time_and_quantifies_no_fewer(capsys):
    always, on_request = simulated(capsys, "--policy", "topn,ms3")

    assert on_request["ms3_s"] < always["ms3_s"] / 2 and on_request["quantified"] >= always["quantified"]


def test_a_comparison_is_a_table_and_a_plot(capsys, tmp_path):
    package("matplotlib")
    (tmp_path / "mine.toml").write_text("[feedback]\ninclude = true\n")
    flags = ["--config", str(tmp_path / "mine.toml"), "--targets", "40", "--plot", str(tmp_path / "gain.png")]

    assert main(["simulate", "--minutes", "1", *flags]) == 0
    table = capsys.readouterr().out
    topn, mine = map(int, re.search(r"sampled +(\d+) +(\d+)", table).groups())
    assert mine > topn and "Simulated" in table and "mine.toml" in table
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "--policy", "best"], "unknown policy 'best': choose from topn, feedback, exclude"),
        (["simulate", "--minutes", "0"], "'0' is not a number from 1 to 240"),
        (["simulate", "--policy", "ms3", "--route", "tables"], "a table cannot ask for an MS3"),
        (["simulate", "--plot", "gain.doc"], "--plot"),
        (["demo", "run.mzML"], "give --fasta"),
        (["demo", "none.mzML", "--fasta", "none.fasta"], "none.mzML"),
        (["demo", "--fault", "leak"], "unknown fault 'leak'"),
    ],
)
def test_a_mistake_gets_one_plain_message(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


@contextmanager
def demo(*flags):
    ports = [text for name, address in FREE_PORTS.items() for text in (f"--{name}", address)]
    command = [sys.executable, "-m", "pepstream.service", "demo", *ports, *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            served = Served()
            served.said = ""
            while not (address := re.search(r"(http://\S+)/", served.said)):
                served.said += (line := process.stdout.readline())
                assert line, served.said
            served.http = address[1]
            yield served
            assert process.poll() is None
        finally:
            process.terminate()
        served.said += process.stdout.read()
    assert sys.platform == "win32" or (process.returncode == 0 and "stopped:" in served.said)


def test_the_demo_measures_a_synthetic_sample_until_it_is_stopped():
    with demo("--speed", 5) as served:
        wait_until(lambda: served.metric("pepstream_decisions_total", action="exclude") > 20)

        assert "synthetic" in served.said and served.get("/")[0] == 200


def test_the_demo_streams_a_file_and_stays_up():
    with demo(spectra("bsa")[0], "--fasta", fasta("crap"), "--speed", "max") as served:
        wait_until(lambda: served.metric("pepstream_scans_total", level="2") == 1120)

        assert "synthetic" not in served.said and served.metric("pepstream_identifications_total") > 10
