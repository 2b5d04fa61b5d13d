import json
import sys
from pathlib import Path

import pytest

from pepstream.adapters.follow.rules import Rule, parse_rules
from pepstream.engine.errors import InputError
from tests.adapters.follow.commands import NOTE


def test_pattern_fits_the_name_in_any_case_or_with_a_slash_the_path():
    rule = Rule.parse({"Match": ["*_qc_*.raw", "phospho/*"]}, Path())

    fitting = [rule.fits(Path(name)) for name in ("a/B_QC_1.RAW", "Phospho/x/a.mgf", "a_qc_/b.raw", "x/phospho/a.mgf")]

    assert fitting == [True, True, False, False]


def test_name_reaches_the_command_as_one_argument_and_no_shell_sees_it(tmp_path):
    file = tmp_path / "a b; echo x > made & $(echo y) {run}.mgf"

    Rule.parse({"command": NOTE}, tmp_path).run_command(file, "r", tmp_path)
    Rule.parse({"command": [*NOTE, "--in={file}", "{run}"]}, tmp_path).run_command(file, "r", tmp_path)

    noted = list(map(json.loads, (tmp_path / "noted").read_text().splitlines()))
    assert noted == [[str(file)], [f"--in={file}", "r"]]
    assert [each.name for each in tmp_path.iterdir()] == ["noted"]


@pytest.mark.parametrize(
    ("command", "cause"), [([sys.executable, "-c", "exit(3)"], "exit code 3"), (["./no-such-program"], "cannot run")]
)
def test_failing_command_is_reported(tmp_path, command, cause):
    with pytest.raises(InputError, match=cause):
        Rule.parse({"command": command}, tmp_path).run_command(tmp_path, "r", tmp_path)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"command": "notify {file}"}, "must be a list"),
        ({"command": ["sh", "-c", "cp {file} backup"]}, "looks like a shell's text"),
        ({"command": ["after.BAT"]}, "no batch file"),
        ({"command": ["{file}"]}, "fixed program"),
        ({"enzyme": "lys-c"}, "search settings go into the profile"),
        ({"exprot": "tsv"}, "did you mean export"),
        ({"folder": "x"}, "unknown key"),
        ({"profile": ["a"]}, "must be text"),
        ({"masslist": "sciex"}, "unknown list layout"),
        ({"match": 3}, "must be text"),
        ({"out": "a", "Out": "b"}, "set twice"),
        ("*.raw", "is a table"),
    ],
)
def test_wrong_rule_is_named_by_its_number(table, cause):
    with pytest.raises(InputError, match=f"follow rule 2.*{cause}"):
        parse_rules([{}, table], Path())
