"""The reference lists the settings, their defaults and the Python names that the code has."""

import argparse
import dataclasses
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from pepstream.adapters.follow.rules import Rule
from pepstream.engine import Settings
from pepstream.engine.chemistry.enzymes import ENZYMES
from pepstream.engine.feedback.config import POLICIES, check_table
from pepstream.engine.quality.alerts.options import AlertOptions
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.settings import PRESETS
from pepstream.engine.text.options import setting_key
from pepstream.service.cli import follow
from pepstream.service.cli.options import add_impurities, add_search_options
from pepstream.service.config import DEFAULT_DATA_DIR, SECTIONS, Config
from pepstream.service.monitoring.notifications import NotificationOptions
from pepstream.service.server.options import ServiceOptions
from pepstream.service.server.second_look import SecondLookOptions
from tests.support import ROOT
from tests.test_public_surface import PACKAGES, commands, python_names

SETTINGS = (ROOT / "docs/reference/settings.md").read_text("utf-8")
PYTHON = (ROOT / "docs/reference/python.md").read_text("utf-8")


def section(title):
    """From this heading to the next."""
    return re.search(rf"^#+ {title}\n(.*?)(?=^#+ |\Z)", SETTINGS, re.DOTALL | re.MULTILINE)[1]


def listed(title):
    """Each key of a section's table, with its default as code, or None where the page describes it in words."""
    rows = re.findall(r"^\| `([\w-]+)` \| (?:`([^`]*)`|[^|]*) \|", section(title), re.MULTILINE)
    assert len(rows) == len(dict(rows))
    return {key: default or None for key, default in rows}


def defaults(options, **others):
    """`others` are the defaults that are not the dataclass's own."""
    values = {each.name: each.default for each in dataclasses.fields(options)} | others
    return {setting_key(name): _as_in_toml(value) for name, value in values.items()}


def _as_in_toml(value):
    if value in ("", (), []):
        return None
    return list(value) if isinstance(value, tuple) else str(value) if isinstance(value, Path) else value


TABLES = {
    "Service": defaults(ServiceOptions, data_dir=DEFAULT_DATA_DIR, workers=None),
    "Alerts": defaults(AlertOptions),
    "Quality": defaults(QualityOptions),
    "Notifications": defaults(NotificationOptions),
    "Second look": defaults(SecondLookOptions),
    "Follow": {key: _as_in_toml(value) for key, value in follow.DEFAULTS.items()},
    "Follow rules": {key: value for key, value in defaults(Rule).items() if key != "folder"},
    **{name: defaults(policy.Options) for name, policy in POLICIES.items() if name != "carry-over"},
}


@pytest.mark.parametrize("title", TABLES)
def test_a_config_table_has_the_keys_and_defaults_that_are_listed(title):
    values = {key: text and tomllib.loads(f"value = {text}")["value"] for key, text in listed(title).items()}

    assert values == TABLES[title]


def test_the_search_has_the_settings_and_defaults_that_are_listed():
    settings = {setting_key(each.name): str(each.metadata["default"]) for each in dataclasses.fields(Settings)}
    parser = argparse.ArgumentParser(add_help=False)
    add_search_options(parser)
    add_impurities(parser)
    keys = {setting_key(action.dest) for action in parser._actions} - {"config"}

    assert listed("Search settings") == dict.fromkeys(keys) | settings


def test_the_tables_policies_presets_and_enzymes_are_those_listed():
    assert sorted(re.findall(r"^\| \[`\[([a-z-]+)", SETTINGS, re.MULTILINE)) == sorted(SECTIONS)
    assert {*re.findall(r"^### (.*)", SETTINGS.partition("\n## Feedback")[2], re.MULTILINE), "carry-over"} == {
        *POLICIES
    }
    first_cells = " ".join(re.findall(r"^\|([^|]*)", section("Presets"), re.MULTILINE))
    assert sorted(re.findall(r"`(.*?)`", first_cells)) == sorted(PRESETS)
    assert set(ENZYMES) <= set(re.findall(r"`(.*?)`", section("Enzymes")))


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", SETTINGS, re.DOTALL))
def test_an_example_is_a_valid_config_file(example, tmp_path):
    (tmp_path / "lab.toml").write_text(example, "utf-8")
    config = Config.read(tmp_path / "lab.toml")

    for table in (config.top, *config.section("profiles").values()):
        Settings.parse({key: value for key, value in table.items() if key != "fasta"})
    ServiceOptions.parse(config.section("service"), tmp_path, {}, DEFAULT_DATA_DIR)
    check_table(config.section("feedback"))
    for rule in config.section("follow").get("rules", ()):
        Rule.parse(rule, tmp_path)


def test_every_public_name_and_member_is_on_the_python_page():
    spans = re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", PYTHON, flags=re.DOTALL))
    words = set(re.findall(r"\w+", " ".join(spans)))
    words |= {each.name for each in dataclasses.fields(Settings)}  # settings.md has those
    names = [name for name in python_names() if "(" not in name]

    assert [name for name in names if name.rpartition(".")[2] not in words] == []


def test_every_keyword_of_the_clients_and_projects_is_on_the_python_page():
    keywords = re.findall(r"\.(?:Client|service\.search|open_project)\((\w+)\)", "\n".join(python_names()))

    assert keywords
    assert [name for name in keywords if f"`{name}`" not in PYTHON] == []


def test_every_class_and_method_function_on_the_python_page_is_public():
    public = {name for package in PACKAGES for name in import_module(package).__all__}
    called = re.findall(r"`([A-Z][a-z]\w+|search_\w+)[.(]", PYTHON)

    assert called
    assert [name for name in called if name not in public] == []


def test_every_flag_that_the_reference_names_exists():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    mentions = re.findall(r"(?:`|^\$? ?)(?:pepstream |--)[^`\n#]*", pages, re.MULTILINE)
    named = set(re.findall(r"--[a-z][\w-]+", " ".join(mentions)))

    assert named - {each.split()[-1] for each in commands()} == {"--lib"}  # DIA-NN's
