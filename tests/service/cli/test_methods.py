"""The methods' commands, through the examples of docs/reference/methods.md."""

import json
import re
import shlex

import pytest

from pepstream.service.cli.main import main
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/methods.md").read_text(encoding="utf-8")
SHOWN = re.findall(r"```console\n\$ pepstream (.*?)\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture(autouse=True)
def example_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"^cat > (\S+) <<EOF\n(.*?)^EOF$", PAGE, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(("command", "output"), SHOWN, ids=[command.split()[0] for command, _ in SHOWN])
def test_an_example_prints_what_the_page_shows_and_has_json_too(command, output, capsys):
    assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out.strip() == output.strip()
    assert main([*shlex.split(command), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("command", re.findall(r"^pepstream (.*)", PAGE, re.MULTILINE))
def test_an_example_without_its_output_runs(command):
    assert main(shlex.split(command)) == 0


def test_the_python_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})


def test_a_fingerprint_in_json_is_a_list_of_proteins(capsys):
    main(shlex.split("fingerprint masses.txt --fasta cow.fasta --tol 10ppm --json"))
    (hit,) = json.loads(capsys.readouterr().out)
    assert (hit["protein"], hit["matched"], hit["significant"], hit["unmatched"]) == ("ALBU_BOVIN", 5, True, [842.51])
    assert hit["score"] > hit["threshold"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fingerprint none.txt --fasta cow.fasta", "cannot read none.txt"),
        ("fingerprint masses.txt --fasta cow.fasta --tol 10", "'10' is not a tolerance"),
        ("fingerprint masses.txt --fasta cow.fasta --protein-kda 40-20", "low end first"),
        ("fingerprint masses.txt --fasta cow.fasta --enzyme none", "Name the protease"),
        ("ms-comp 2000", "compositions fit 2000"),
        ("ms-comp 700 --immonium 99", "no immonium or related ion lies at m/z 99"),
        ("ms-tag spectrum.dta --fasta cow.fasta --ions q", "'q' is not an ion type"),
        ("ms-tag spectrum.dta --fasta cow.fasta --scan 9", "has no MS2 scan numbered 9"),
        ("denovo spectrum.dta --method unknome", "scan 1: "),
        ("denovo spectrum.dta --require K", "need --method unknome"),
        ("ms-edman PEP1 --fasta cow.fasta", "'1' at position 4"),
        ("ms-edman none.txt --fasta cow.fasta", "cannot read none.txt"),
        ("query '900 seq(A' --fasta cow.fasta", "query 1: column 5"),
        ("multitag '1162.6 (218.15)FEE(595.31)' --fasta cow.fasta", "tag 1: in (218.15)FEE(595.31) the peaks are 377"),
        ("multitag '582.3 (218.15)FET(595.31)' --fasta cow.fasta", "check the precursor's charge"),
        ("multitag --fasta cow.fasta", "no tags"),
    ],
)
def test_a_mistake_exits_with_2_and_names_its_cause(command, message, capsys):
    assert main(shlex.split(command)) == 2
    assert message in capsys.readouterr().err
