"""Flags that several commands share, and how they combine with the config file."""

import argparse
import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pepstream.engine.chemistry.meeting import describe, doubts
from pepstream.engine.errors import InputError
from pepstream.engine.settings import (
    PRESETS,
    Settings,
    given_keys,
    preset_keys,
    preset_names,
    presets_in_force,
    with_fragment_bin,
)
from pepstream.engine.text.options import setting_key, unknown_key
from pepstream.service.cli.flags import watch_flags
from pepstream.service.config import DEFAULT_DATA_DIR, Config, normalised

log = logging.getLogger(__name__)

_MODS = ("fixed-mod", "variable-mod")
_PLACES = ("fasta", "cache-dir")
_COMBINED = ("enzyme", "isotopes", "charges")


@dataclass(frozen=True)
class SearchOptions:
    """All that is needed to set up a search."""

    fasta: tuple[Path, ...]
    settings: Settings
    cache_dir: Path | None
    given: frozenset[str] = frozenset()  # the keys of the settings that the user fixed, which inference keeps


def add_search_options(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    group = parser.add_argument_group("search settings", "The same keys go into the config file; flags win.")
    text = "database, gzipped or not; may repeat. A folder is a choice of organisms, one to a file"
    group.add_argument("--fasta", type=Path, action="append", metavar="F", help=text)
    group.add_argument("--config", type=Path, metavar="FILE.toml", help="config file")
    text = f"start from these, of: {', '.join(PRESETS)}; may repeat"
    group.add_argument("--preset", action="combine", metavar="NAME", help=text)
    for setting in fields(Settings):
        key, text = setting_key(setting.name), f"{setting.metadata['help']} (default: {setting.metadata['default']})"
        if key in _MODS:
            text = f"{text}; as STY+79.966331, nterm+229.162932, Phospho:STY or none; may repeat"
            group.add_argument(f"--{key}", action="append", metavar="MOD", help=text)
        elif key in _COMBINED:
            group.add_argument(f"--{key}", action="combine", metavar="X", help=f"{text}; may repeat")
        elif setting.default is False or key in ("chimeric", "infer"):
            group.add_argument(f"--{key}", nargs="?", const="on", metavar="on|off", help=text)
        else:
            group.add_argument(f"--{key}", metavar="X", help=text)
    group.add_argument("--fragment-tol", metavar="X", help="in ppm or Da; another way to set --fragment-bin")
    group.add_argument("--cache-dir", type=Path, metavar="D", help="where indexes are kept (default: the user's cache)")


def add_profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--profile", metavar="NAME", help="use the settings of the config file's [profiles.NAME]")


def add_data_dir(parser: argparse.ArgumentParser) -> None:
    text = f"folder of the run store (default: {DEFAULT_DATA_DIR})"
    parser.add_argument("--data-dir", type=Path, default=DEFAULT_DATA_DIR, metavar="D", help=text)


def add_impurities(parser: argparse.ArgumentParser) -> None:
    text = "table of the isobaric label's lot, to correct the proteins' reporter ions by; a config key too"
    parser.add_argument("--impurities", type=Path, metavar="FILE", help=text)


def impurities_path(args: argparse.Namespace, config: Config) -> Path | None:
    """The flag's, or else the config file's."""
    path: Path | None = args.impurities or _anchored(config.top, config.folder).get("impurities")
    return path


def search_options(args: argparse.Namespace, config: Config, own: Mapping[str, Any] | None = None) -> SearchOptions:
    values = given_settings(args, config, own)
    fasta, cache_dir = values.pop("fasta", None), values.pop("cache-dir", None)
    settings = Settings.parse(values)
    if not fasta:
        raise InputError("no database: give --fasta FILE, or set fasta in the config file")
    if "preset" in values:
        _warn_of_lost_presets(values["preset"], None if own else config.top.get("preset"))
        _warn_of_lost_mods(values["preset"], settings)
    warn_of_free_cysteine(values, settings)
    if tolerance := getattr(args, "fragment_tol", None) or config.top.get("fragment-tol"):
        log.info("fragment-tol is %s, and fragments are matched in bins of %s m/z", tolerance, settings.fragment_bin)
    return SearchOptions(tuple(fasta), settings, cache_dir, frozenset(given_keys(values)))


def given_search(args: argparse.Namespace, config: Config) -> tuple[SearchOptions, dict[str, Any], dict[str, str]]:
    """For a command with `--profile`: its options, the settings that were given, and where each key was given."""
    own = None
    if args.profile is not None:
        profiles = config.section("profiles")
        if not isinstance(own := profiles.get(setting_key(args.profile)), dict):
            raise InputError(f"--profile: {unknown_key(args.profile, profiles, 'profile')}")
    options = search_options(args, config, own)
    given = {key: value for key, value in given_settings(args, config, own).items() if key not in _PLACES}
    layers = _layers(args, config, own).items()
    return options, given, {key: origin for origin, layer in layers for key in layer}


def _layers(args: argparse.Namespace, config: Config, own: Mapping[str, Any] | None) -> dict[str, dict[str, Any]]:
    keys = ["preset", "fasta", "cache_dir", "fragment_tol", *(setting.name for setting in fields(Settings))]
    layers = {
        "config": _anchored(config.top, config.folder),
        "flag": {setting_key(key): getattr(args, key) for key in keys if getattr(args, key, None) is not None},
        "profile": _anchored(normalised(own or {}), config.folder),
    }
    return {origin: with_fragment_bin(layer) for origin, layer in layers.items()}


def given_settings(args: argparse.Namespace, config: Config, own: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Flags win over the config file, and the `own` keys of a profile over both. So does a preset that they name."""
    values: dict[str, Any] = {}
    for layer in _layers(args, config, own).values():
        for key in preset_keys(layer.get("preset")):
            values.pop(key, None)
        values |= layer
    if (table := values.pop("impurities", None)) and not hasattr(args, "impurities"):
        log.warning("%s corrects only what `search` and `export` write: give them this config file too", table.name)
    return values


def announce_modifications(settings: Settings) -> None:
    """Say what is in force, and what is in doubt."""
    log.info("modifications: %s", describe(settings.fixed_mod, settings.variable_mod))
    if settings.enzyme.parts:
        log.info("enzymes: %s, with up to %d missed cleavages", settings.enzyme.name, settings.missed_cleavages)
    for doubt in doubts(settings.fixed_mod, settings.variable_mod):
        log.warning("%s", doubt)


def warn_of_free_cysteine(given: Mapping[str, Any], settings: Settings) -> None:
    """A label that is given as a fixed modification takes the default's place, which few users expect."""
    if (fixed := given.get("fixed-mod")) is None or "none" in map(str.lower, map(str, _listed(fixed))):
        return
    without = Settings.parse({key: value for key, value in given.items() if key == "preset"})
    if _on_cysteine(without) and not _on_cysteine(settings):
        log.warning(
            "C+57.021464 is not searched: the fixed modifications that are given replace it. Add --fixed-mod "
            "Carbamidomethyl:C if the cysteines are alkylated, or --fixed-mod none to say that they are not"
        )


def _on_cysteine(settings: Settings) -> bool:
    return any(each.fits("C") for each in (*settings.fixed_mod, *settings.variable_mod))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _warn_of_lost_presets(preset: object, in_config: object) -> None:
    used = presets_in_force(preset)
    for name in dict.fromkeys(preset_names(preset)):
        if name not in used:
            log.warning("the preset %s is not used: it cannot be combined with %s", name, ", ".join(used))
    for name in () if in_config in (None, preset) else preset_names(in_config):
        if name not in preset_names(preset):
            log.warning("the config file's preset %s is not used: --preset replaces it, and may repeat", name)


def _warn_of_lost_mods(preset: object, settings: Settings) -> None:
    def names(settings: Settings) -> set[str]:
        return {each.name for each in (*settings.fixed_mod, *settings.variable_mod)}

    for name in sorted(names(Settings.parse({"preset": preset})) - names(Settings()) - names(settings)):
        used = ", ".join(presets_in_force(preset))
        log.warning("%s is not searched: the modifications that are given replace those of the preset %s", name, used)


def _anchored(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    values = dict(table)
    if "fasta" in values:
        values["fasta"] = [folder / Path(str(name)).expanduser() for name in _listed(values["fasta"])]
    for key in values.keys() & {"cache-dir", "impurities"}:
        values[key] = folder / Path(str(values[key])).expanduser()
    return values
