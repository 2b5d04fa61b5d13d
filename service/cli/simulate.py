"""Compare feedback policies on a virtual instrument that the service's analysis steers. All gains are simulated.

Without arguments it compares `topn` (the instrument's own method, tuned) with `feedback` (the recommended policies) on
a synthetic sample. Only peptides and proteins that the instrument really had in its scans are counted.
`feedback` has a library, which is made once from fractions of another sample, and cached. `schedule` has none.
"""

import argparse
import json
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pepstream.adapters.virtual.method import ROUTES
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.config import POLICIES, carries_over
from pepstream.engine.feedback.policies.schedule import AIMS
from pepstream.engine.settings import Settings
from pepstream.service.cli.options import SearchOptions
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.simulation import comparison
from pepstream.service.simulation.experiment import (
    NAMES,
    SCALES,
    TUNED,
    Experiment,
    lab_library,
    policy_table,
    simulate,
    with_schedule,
    with_tuned_method,
)
from pepstream.service.simulation.scorecard import Scorecard

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    def number(name: str, kind: type, low: float, high: float, default: float | None, text: str) -> None:
        text += "" if default is None else f" (default: {default:g})"
        metavar = "N" if kind is int else "X"
        parser.add_argument(name, type=within(kind, low, high), default=default, metavar=metavar, help=text)

    add = parser.add_argument
    add("--policy", action="append", metavar="NAME", help=f"{', '.join(NAMES)}, or some joined by +; may repeat")
    add("--config", type=Path, metavar="FILE.toml", help="also try this file's [feedback] table")
    add("--fasta", type=Path, action="append", metavar="F", help="draw the sample from this database; may repeat")
    add(
        "--scale",
        choices=SCALES,
        default="small",
        help="human: 10,000 proteins of 20,000, in 20 minutes (default: small)",
    )
    add(
        "--route", choices=ROUTES, default=TUNED.route, help="how decisions reach the instrument (default: %(default)s)"
    )
    text = "the scheduler's; with --batch it is batch (default: %(default)s)"
    add("--aim", choices=[aim for aim in AIMS if aim != "batch"], default=AIMS[0], help=text)
    number("--seed", int, 0, 2**31, Experiment.seed, "chooses the sample and its noise")
    number("--seeds", int, 1, 1000, 1, "try this many seeds, counting up from --seed")
    number("--minutes", float, 1, 240, None, "length of a run (default: 5, or 20 at human scale)")
    number("--runs", int, 1, 10, None, "injections of the sample (default: 4 for a batch, 3 for earlier-runs, else 1)")
    add("--batch", action="store_true", help="the runs are replicates: none excludes what an earlier one had")
    number("--delay", float, 0, 600, TUNED.delay_s, "seconds until a decision reaches the instrument")
    number("--drift", float, 0, 0.2, Experiment.drift, "how far times move between runs, as a part of the run")
    number("--targets", int, 0, 100_000, None, "faint peptides to go after (default: 200 for include, else 0)")
    add("--tmt", action="store_true", help="a labelled sample, with MS3 scans (the ms3 policy implies it)")
    add("--json", action="store_true", help="print an object, or a list of them for several policies or seeds")
    add("--plot", type=Path, metavar="FILE.png", help="draw proteins against time; needs pepstream[plot]")
    add("--cache-dir", type=Path, metavar="D", help="where indexes and libraries are kept (default: the user's cache)")


def run(args: argparse.Namespace) -> None:
    config, own = Config.read(args.config), {}
    if args.config:
        own = {args.config.name: config.section("feedback")}
    listed = args.policy or (["topn"] if own else ["topn", "feedback"])
    names = [name.strip().lower().replace("_", "-") for text in listed for name in text.split(",")]
    asked = {
        policy
        for table in (*map(policy_table, names), *own.values())
        for policy, on in table.items()
        if on is not False
    }
    named = {part for name in names for part in name.split("+")}
    scale = SCALES[args.scale]
    experiment = replace(
        scale,
        minutes=args.minutes or scale.minutes,
        runs=args.runs or (4 if args.batch else 3 if carries_over(dict.fromkeys(named & POLICIES.keys(), True)) else 1),
        batch=args.batch,
        method=replace(scale.method, delay_s=args.delay, route=args.route),
        drift=args.drift,
        tmt=args.tmt or "ms3" in asked,
        targets=args.targets or 200 * ("include" in named),
    )
    tables = {name: policy_table(name, tmt=experiment.tmt, targets=experiment.targets > 0) for name in names} | own
    trials = {name: with_tuned_method(experiment, table) for name, table in tables.items()}
    if args.plot:
        _check_plot(args.plot)

    proteome = Proteome.read(args.fasta) if args.fasta else experiment.proteome()
    settings = Settings.parse({"preset": "tmt" if experiment.tmt else "tryptic"})
    logging.getLogger("pepstream").setLevel(logging.ERROR)
    searcher = load_searcher(SearchOptions((), settings, args.cache_dir), proteome)
    library = partial(lab_library, searcher, experiment, args.cache_dir)
    for name in dict.fromkeys(names):  # `schedule` by its own name has no library
        tables[name] = with_schedule(tables[name], experiment, args.aim, library if "feedback" in name else None)
    seeds = range(args.seed, args.seed + args.seeds)
    arms: dict[str, list[Scorecard]] = {name: [] for name in tables}
    for name, seed in tqdm(
        [(name, seed) for seed in seeds for name in tables], unit=" trials", leave=False, disable=None
    ):
        arms[name].append(simulate(searcher, replace(trials[name], seed=seed), tables[name], config.folder))

    if args.json:
        objects = [
            {"policy": name, "seed": seed, **scorecard.figures()}
            for name, scorecards in arms.items()
            for seed, scorecard in zip(seeds, scorecards, strict=True)
        ]
        print(json.dumps(objects if len(objects) > 1 else objects[0]))
    else:
        over = (
            f"seeds {seeds[0]} to {seeds[-1]}, mean and standard deviation" if args.seeds > 1 else f"seed {args.seed}"
        )
        print(f"Simulated: {experiment.runs} x {experiment.minutes:g} minutes, {over}\n\n{comparison.table(arms)}")
    if args.plot:
        comparison.plot(arms, args.plot)


def within(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number from {low} to {high}")
        return value

    return parse


def _check_plot(path: Path) -> None:
    """Before the work, not after it."""
    if find_spec("matplotlib") is None:
        raise InputError('--plot needs matplotlib: pip install "pepstream[plot]"')
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_PLOT_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")
