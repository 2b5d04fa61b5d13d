import argparse
from pathlib import Path

import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.settings import PRESETS, Settings
from pepstream.service.cli.main import COMMANDS, build_parser, main
from pepstream.service.cli.options import add_search_options, search_options
from pepstream.service.config import Config


@pytest.fixture
def options(tmp_path):
    def parse(*flags, toml='fasta = "db.fasta"', encoding="utf-8"):
        (tmp_path / "config.toml").write_bytes(toml.encode(encoding))
        parser = argparse.ArgumentParser()
        add_search_options(parser)
        return search_options(parser.parse_args(flags), Config.read(tmp_path / "config.toml"))

    return parse


def test_flags_win_over_the_file_and_the_file_over_a_preset(options):
    toml = 'fasta = "db.fasta"\npreset = "hla-1"\nlength = "9-11"\nPrecursor_Tol = "5ppm"'

    settings = options("--precursor-tol", "7 ppm", toml=toml).settings.to_dict()

    assert (settings["enzyme"], settings["length"], settings["precursor-tol"]) == ("none", "9-11", "7ppm")


def test_a_preset_wins_over_weaker_layers_and_leaves_their_other_settings(tmp_path):
    parser = argparse.ArgumentParser()
    add_search_options(parser)
    config = Config({"fasta": "db", "precursor-tol": "15ppm", "variable-mod": ["Oxidation:M"]})

    def chosen(flags, profile):
        settings = search_options(parser.parse_args(flags), config, profile).settings
        return str(settings.precursor_tol), [each.name for each in settings.variable_mod]

    assert chosen(["--preset", "phospho"], {}) == ("15ppm", ["Oxidation", "Phospho"])
    assert chosen(["--precursor-tol", "5ppm"], {"preset": "ion-trap"}) == ("3Da", ["Oxidation"])
    assert chosen([], {"preset": "ion-trap", "precursor-tol": "2Da"}) == ("2Da", ["Oxidation"])


def test_losing_a_presets_modification_is_warned_of(options, caplog):
    options("--preset", "phospho", "--variable-mod", "Phospho:ST")
    assert not caplog.messages

    options("--preset", "tmt", "--fixed-mod", "C+57.021464")
    assert [text.split(":")[0] for text in caplog.messages] == ["TMT6plex is not searched"]


def test_the_tryptic_preset_is_the_defaults():
    assert Settings.parse({"preset": "tryptic"}) == Settings()


def test_a_path_in_the_file_is_relative_to_the_file(options, tmp_path):
    assert options().fasta == (tmp_path / "db.fasta",)
    assert options("--fasta", "a", "--fasta", "b").fasta == (Path("a"), Path("b"))


def test_a_mod_flag_replaces_its_default_and_may_repeat(options):
    settings = options("--fixed-mod", "none", "--variable-mod", "K+42", "--variable-mod", "K+14").settings.to_dict()

    assert (settings["fixed-mod"], settings["variable-mod"]) == ([], ["K+42", "K+14"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(options, encoding):
    assert options(toml='# größer\r\nfasta = "x"\r\nfdr = 0.05\r\n', encoding=encoding).settings.fdr == 0.05


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("fdr = 0.01\nfdr = 0.05", "line 2 .* set twice"),
        ("missed_cleavages = 1\nmissed-cleavages = 2", "set twice"),
        ("fdr = 0,01", "line 1 .* decimal point"),
        ('fasta = "C:\\data\\human.fasta"', "single quotes"),
        ("precursor-tolerance = 5", "did you mean precursor-tol"),
        ("precursor-tol = 5", "precursor-tol: '5' is not a tolerance"),
        ('length = "50-7"', "length: '50-7' is not a range"),
        ("fdr = 5", "fdr: 5 is not a number from"),
        ('enzyme = "papain"', "unknown enzyme 'papain': choose from trypsin"),
        ("[serach]", r"unknown table \[serach\]"),
        ("", "no database"),
    ],
)
def test_a_mistake_in_the_file_is_named(options, toml, cause):
    with pytest.raises(InputError, match=cause):
        options(toml=toml)


@pytest.mark.parametrize("preset", PRESETS)
def test_settings_survive_being_stored(preset):
    settings = Settings.parse({"preset": preset})

    assert Settings.parse(settings.to_dict()) == settings


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_refuses_an_unknown_flag_in_one_line(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    assert stopped.value.code == 0
    assert f"usage: pepstream {command}" in capsys.readouterr().out

    assert main([command, "--no-such-flag"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_value_may_start_with_a_minus():
    args = build_parser("serve").parse_args(["serve", "--fasta", "db.fasta", "--isotopes", "-1,0,1"])

    assert search_options(args, Config.read(None)).settings.isotopes == (-1, 0, 1)
