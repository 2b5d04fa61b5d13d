"""Flags that several commands share, and how they combine with the config file."""

import argparse
import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.engine.settings import PRESETS, Settings, preset_keys
from pepstream.engine.text.options import setting_key
from pepstream.service.config import Config, normalised

log = logging.getLogger(__name__)

DEFAULT_DATA_DIR = Path("pepstream-data")
_MODS = ("fixed-mod", "variable-mod")


@dataclass(frozen=True)
class SearchOptions:
    """All that is needed to set up a search."""

    fasta: tuple[Path, ...]
    settings: Settings
    cache_dir: Path | None


def add_search_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search settings", "The same keys go into the config file; flags win.")
    group.add_argument("--fasta", type=Path, action="append", metavar="F", help="database, gzipped or not; may repeat")
    group.add_argument("--config", type=Path, metavar="FILE.toml", help="config file")
    group.add_argument("--preset", metavar="NAME", help=f"start from one of: {', '.join(PRESETS)}")
    for setting in fields(Settings):
        key, text = setting_key(setting.name), f"{setting.metadata['help']} (default: {setting.metadata['default']})"
        if key in _MODS:
            text = f"{text}; as STY+79.966331, nterm+229.162932, Phospho:STY or none; may repeat"
            group.add_argument(f"--{key}", action="append", metavar="MOD", help=text)
        elif setting.default is False or key == "chimeric":
            group.add_argument(f"--{key}", nargs="?", const="on", metavar="on|off", help=text)
        else:
            group.add_argument(f"--{key}", metavar="X", help=text)
    group.add_argument("--cache-dir", type=Path, metavar="D", help="where indexes are kept (default: the user's cache)")


def add_data_dir(parser: argparse.ArgumentParser) -> None:
    text = f"folder of the run store (default: {DEFAULT_DATA_DIR})"
    parser.add_argument("--data-dir", type=Path, default=DEFAULT_DATA_DIR, metavar="D", help=text)


def search_options(args: argparse.Namespace, config: Config, own: Mapping[str, Any] | None = None) -> SearchOptions:
    values = given_settings(args, config, own)
    fasta, cache_dir = values.pop("fasta", None), values.pop("cache-dir", None)
    settings = Settings.parse(values)
    if not fasta:
        raise InputError("no database: give --fasta FILE, or set fasta in the config file")
    if "preset" in values:
        _warn_of_lost_mods(values["preset"], settings)
    return SearchOptions(tuple(fasta), settings, cache_dir)


def given_settings(args: argparse.Namespace, config: Config, own: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Flags win over the config file, and the `own` keys of a profile over both. So does a preset that they name."""
    keys = ["preset", "fasta", "cache_dir", *(setting.name for setting in fields(Settings))]
    flags = {setting_key(key): getattr(args, key) for key in keys if getattr(args, key, None) is not None}
    values: dict[str, Any] = {}
    for layer in (_anchored(config.top, config.folder), flags, _anchored(normalised(own or {}), config.folder)):
        for key in preset_keys(layer.get("preset")):
            values.pop(key, None)
        values |= layer
    return values


def _warn_of_lost_mods(preset: str, settings: Settings) -> None:
    def names(settings: Settings) -> set[str]:
        return {each.name for each in (*settings.fixed_mod, *settings.variable_mod)}

    for name in sorted(names(Settings.parse({"preset": preset})) - names(Settings()) - names(settings)):
        log.warning("%s is not searched: the modifications that are given replace those of the preset %s", name, preset)


def _anchored(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    values = dict(table)
    if "fasta" in values:
        names = values["fasta"] if isinstance(values["fasta"], list) else [values["fasta"]]
        values["fasta"] = [folder / Path(str(name)).expanduser() for name in names]
    if "cache-dir" in values:
        values["cache-dir"] = folder / Path(str(values["cache-dir"])).expanduser()
    return values
