"""What Windows does to a command line, its output and a config file. These run on every system."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pepstream.engine.errors import InputError
from pepstream.service.cli.main import build_parser, main
from pepstream.service.cli.wildcards import expand_wildcards
from pepstream.service.config import Config
from tests.support import shared


@pytest.fixture
def parsed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs [1]").mkdir()
    for name in ("runs [1]/b.mgf", "runs [1]/a.mgf", "runs [1]/c.mzML", "x.fasta", "y.fasta", "list.txt"):
        Path(name).touch()

    def parse(*arguments):
        args = build_parser(arguments[0]).parse_args(arguments)
        expand_wildcards(args)
        return args

    return parse


def test_wildcards_in_inputs_are_expanded_in_order_and_never_in_outputs(parsed):
    args = parsed("search", "runs [1]/*.mgf", "**/c.mzML", "--fasta", "?.fasta", "--fasta", "z", "--out", "runs*")

    assert [path.as_posix() for path in args.files] == ["runs [1]/a.mgf", "runs [1]/b.mgf", "runs [1]/c.mzML"]
    assert args.fasta == [Path("x.fasta"), Path("y.fasta"), Path("z")]
    assert args.out == Path("runs*")


def test_a_single_input_takes_a_single_match(parsed):
    assert parsed("denovo", "*/*.mzML").spectra == Path("runs [1]/c.mzML")
    with pytest.raises(InputError, match="matches 2 names"):
        parsed("follow", "*/*.mgf")


def test_a_query_keeps_its_own_star(parsed):
    assert parsed("query", "1351.6 comp(*[K])", "*.txt", "--fasta", "x").queries == ["1351.6 comp(*[K])", "list.txt"]


def test_a_wildcard_that_matches_nothing_is_named(parsed, capsys):
    assert main(["replay", "*.raw"]) == 2
    assert "no file matches *.raw" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="no name can have a star")
def test_a_file_with_a_star_in_its_name_is_that_file(parsed):
    Path("*.fasta").touch()

    assert parsed("serve", "--fasta", "*.fasta").fasta == [Path("*.fasta")]


@pytest.mark.parametrize(("encoding", "flags"), [("cp1252", []), ("ascii", ["--json"])])
def test_a_letter_that_the_output_lacks_is_escaped(encoding, flags):
    command = ["fingerprint", "masses.csv", "--fasta", "greek.fasta", "--tol", "10ppm", *flags]

    done = subprocess.run(
        [sys.executable, "-m", "pepstream.service", *command],
        cwd=shared("cases/faults/output-encoding"),
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
    )

    assert done.returncode == 0, done.stderr
    assert b"\\u03b" in done.stdout
    assert not flags or json.loads(done.stdout)


@pytest.fixture
def config(tmp_path):
    def read(text):
        (tmp_path / "config.toml").write_text(text, encoding="utf-8")
        return Config.read(tmp_path / "config.toml")

    return read


@pytest.mark.parametrize(
    "path", [r"C:\temp\new.key", r"D:\raw files", r"\\nas\runs", r"keys\new.key", r"..\results", r"C:\Users\me"]
)
@pytest.mark.parametrize("place", ['fasta = ["a", "{}"]', '[follow]\nkey = "{}"', '[[follow.rules]]\nout = "{}"'])
def test_a_path_that_double_quotes_garble_is_refused_with_a_hint(config, place, path):
    with pytest.raises(InputError, match="single quotes"):
        config(place.format(path))


def test_a_command_may_mean_its_escapes_and_is_only_warned_of(config, caplog):
    assert config(r'a = "python C:\temp\report.py"').top == {"a": "python C:\temp\report.py"}
    assert r'a = "python C:\temp\report.py": between double quotes, \t is' in caplog.text


def test_paths_that_are_quoted_rightly_pass_in_silence(config, caplog):
    read = config("\n".join([r"a = 'C:\temp\new.key'", r'b = "C:\\temp\\new.key"', 'c = "C:/temp/new.key"']))

    assert list(read.top.values()) == [r"C:\temp\new.key", r"C:\temp\new.key", "C:/temp/new.key"]
    assert not caplog.messages
