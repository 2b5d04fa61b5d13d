"""Say what the scans of each file show of their settings and organism, without searching them all.

It prints a config file that `search` and `serve` take as it is, with the evidence as comments. What is given by a
flag, the config file or a preset is kept. Give a folder as --fasta to choose among the organisms in it.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pepstream.service.batch.choosing import Databases, Setup, inferred_setup, stated_setup
from pepstream.service.batch.sources import gather
from pepstream.service.cli.options import add_profile, add_search_options, given_search
from pepstream.service.config import Config


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="spectra, in any format that is read")
    parser.add_argument("--json", action="store_true", help="print a JSON list, with an entry for each file")
    add_profile(parser)
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    options, given, origins = given_search(args, Config.read(args.config))
    sources = gather(args.files, None, [])
    stated = [stated_setup(source, given, origins) for source in sources]
    databases = Databases(options.fasta, options.settings.fasta_decoys)
    setups = {
        source.run: inferred_setup(source, replace(each, settings=replace(each.settings, infer=True)), databases, False)
        for source, each in zip(sources, stated, strict=True)
    }
    if args.json:
        print(json.dumps([_entry(name, setup) for name, setup in setups.items()], indent=2))
    else:
        print(*_config_lines(setups), sep="\n")


def _entry(run: str, setup: Setup) -> dict[str, Any]:
    assert setup.inspection
    origins = {key: asdict(origin) for key, origin in setup.origins.items()}
    return {"run": run, **setup.inspection.to_dict(), "fasta": _values(setup)["fasta"], "origins": origins}


def _values(setup: Setup) -> dict[str, Any]:
    """All but the defaults. Paths are absolute, since those of a config file start from its own folder."""
    plain = setup.settings.to_dict()
    values = {key: plain[key] for key in plain if setup.origins[key].source != "default" and key != "infer"}
    return {"fasta": [str(path.absolute()) for path in setup.fasta], **values}


def _config_lines(setups: dict[str, Setup]) -> Iterator[str]:
    """Files that differ get a profile each."""
    alike = len({json.dumps(_values(setup)) for setup in setups.values()}) == 1
    if not alike:
        yield "# The files differ, so each has a profile. Choose one with --profile NAME."
    for place, (run, setup) in enumerate(setups.items(), 1):
        assert setup.inspection
        summary, *findings = setup.inspection.lines()
        if not alike:
            yield f"\n[profiles.{_toml(run)}]"
        yield f"# {_toml(run)[1:-1]}: {summary}"
        yield from (f"#   {line}" for line in findings)
        if not alike or place == len(setups):
            yield from (f"{key} = {_toml(value)}" for key, value in _values(setup).items())


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)  # which TOML reads alike, for texts, numbers and lists
