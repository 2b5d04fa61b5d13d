"""Search files, or stored runs again, with the live service's search and one FDR over all of them.

Writes psms.tsv, peptides.tsv and proteins.tsv. Settings that an MGF file or a stored run carries take the place of
the defaults; flags and the config file win over them.
"""

import argparse
import logging
import time
from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from pepstream.engine.confidence.final import finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings, preset_keys
from pepstream.engine.text.wording import settings_text
from pepstream.service.batch.sources import Source, gather
from pepstream.service.batch.summary import ProgressBar, summary_lines
from pepstream.service.batch.workers import Job, Recipe, search_here, search_on_cluster, usable_cores
from pepstream.service.cli.options import (
    SearchOptions,
    add_data_dir,
    add_search_options,
    given_settings,
    search_options,
)
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.exports.identifications import Identifications
from pepstream.service.exports.output import make_folder
from pepstream.service.exports.tables import TABLES, write_tables
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

_OF_THE_FINAL_PASS = ("fdr", "rescoring")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="spectra, in any format that is read")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the three tables")
    parser.add_argument("--run", action="append", default=[], metavar="NAME", help="a stored run; may repeat")
    add_data_dir(parser)
    parser.add_argument("--coadd", action="store_true", help="first add up repeated scans of one precursor")
    parser.add_argument("--threads", type=int, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--dask", metavar="ADDRESS", help="spread the runs over the workers of this Dask scheduler")
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    began = time.monotonic()
    if not args.files and not args.run:
        raise InputError("nothing to search: give files, or a stored run with --run NAME")
    if args.threads is not None and args.threads < 1:
        raise InputError(f"--threads must be at least 1, not {args.threads}")
    config = Config.read(args.config)
    options = search_options(args, config)
    sources = gather(args.files, Store(args.data_dir) if args.run else None, args.run)
    given = {key: value for key, value in given_settings(args, config).items() if key not in ("fasta", "cache-dir")}
    settings = [_settings_for(source, given) for source in sources]
    for key in _OF_THE_FINAL_PASS:
        if len({getattr(each, key) for each in settings}) > 1:
            raise InputError(f"the runs differ in {key}, and one final pass judges them all: give --{key}")
    proteome = Proteome.read(options.fasta)
    make_folder(args.out)

    @lru_cache(2)
    def searcher(recipe: Recipe) -> Searcher:
        return load_searcher(SearchOptions(recipe.fasta, recipe.settings, recipe.cache_dir), proteome)

    fasta, cache_dir = tuple(path.absolute() for path in options.fasta), options.cache_dir
    recipes = [Recipe(fasta, proteome.digest, each, cache_dir and cache_dir.absolute()) for each in settings]
    jobs = [Job(source, recipe, args.coadd) for source, recipe in zip(sources, recipes, strict=True)]
    if not args.dask:
        searcher(recipes[0])  # the index's progress bar comes first
    with closing(ProgressBar(len(jobs))) as bar:
        if args.dask:
            outcomes = search_on_cluster(jobs, args.dask, bar)
        else:
            outcomes = search_here(jobs, searcher, args.threads or usable_cores(), bar)
        bar.say("computing the FDR")
        psms = [psm for outcome in outcomes for psm in outcome.psms]
        common = replace(settings[0], chimeric=any(each.chimeric for each in settings))
        found = Identifications(common, psms, finalize(psms, proteome, common), proteome)

    problems = [outcome.problem for outcome in outcomes if outcome.problem]
    if problems and not any(outcome.ms2 for outcome in outcomes):
        raise InputError(problems[0])
    write_tables(found, args.out)
    print(*summary_lines(found, list(zip(outcomes, settings, strict=True))), sep="\n")
    print(f"Wrote {', '.join(TABLES)} to {args.out} in {time.monotonic() - began:.1f} s")
    if problems:
        raise InputError(f"{'; '.join(problems)}. The tables hold all that could be read.")


def _settings_for(source: Source, given: dict[str, Any]) -> Settings:
    own = source.own_settings({*given, *preset_keys(given.get("preset"))})
    settings = Settings.parse(own | given)
    if applied := {key: value for key, value in settings.to_dict().items() if key in own}:
        log.info("%s: using its own %s", source, settings_text(applied))
    return settings
