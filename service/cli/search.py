"""Search files, or stored runs again, with the live service's search and one FDR over all of them.

Writes the tables, and any other --format. Settings that an MGF file or a stored run carries take the place of
the defaults; flags and the config file win over them. What none of them says is worked out from each run's scans.
"""

import argparse
import time
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.api import Project
from pepstream.service.batch.pipeline import BatchOptions, search_batch
from pepstream.service.batch.second_look import MOST_SCANS, look_again, survey_lines
from pepstream.service.batch.sources import gather
from pepstream.service.batch.summary import summary_lines
from pepstream.service.cli.flags import warn_unused, watch_flags
from pepstream.service.cli.options import (
    SearchOptions,
    add_data_dir,
    add_impurities,
    add_profile,
    add_search_options,
    announce_modifications,
    given_search,
    impurities_path,
)
from pepstream.service.cli.projects import add_project_options
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.exports.formats import FORMATS
from pepstream.service.exports.shifts import write_surveys
from pepstream.service.project.combining import ProjectOptions
from pepstream.service.store.reader import Store


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="spectra, in any format that is read")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write into")
    text = "also write this format, as `pepstream export` does; may repeat (default: tsv)"
    parser.add_argument("--format", action="append", default=[], type=str.lower, choices=FORMATS, help=text)
    parser.add_argument("--run", action="append", default=[], metavar="NAME", help="a stored run; may repeat")
    add_data_dir(parser)
    parser.add_argument("--coadd", action="store_true", help="first add up repeated scans of one precursor")
    text = "then look for other modifications and substitutions, and tally their mass shifts"
    parser.add_argument("--second-look", action="store_true", help=text)
    text = f"most unidentified scans of a run to look at again (default: {MOST_SCANS})"
    parser.add_argument("--second-look-scans", type=int, default=MOST_SCANS, metavar="N", help=text)
    parser.add_argument("--threads", type=int, metavar="N", help="cores to use (default: all)")
    parser.add_argument("--dask", metavar="ADDRESS", help="spread the runs over the workers of this Dask scheduler")
    add_project_options(parser)
    add_impurities(parser)
    add_profile(parser)
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    began = time.monotonic()
    if not args.files and not args.run:
        raise InputError("nothing to search: give files, or a stored run with --run NAME")
    if not args.run:
        warn_unused(args, ["--data-dir"], "without --run")
    if args.dask:
        warn_unused(args, ["--threads"], "with --dask: the workers have their own")
    if args.second_look_scans < 1:
        raise InputError(f"--second-look-scans must be at least 1, not {args.second_look_scans}")
    if not args.second_look:
        warn_unused(args, ["--second-look-scans"], "without --second-look")
    config = Config.read(args.config)
    options, given, origins = given_search(args, config)
    sources = gather(args.files, Store(args.data_dir) if args.run else None, args.run)
    project = ProjectOptions(args.design, args.match_between_runs, args.normalise, impurities_path(args, config))
    batch = BatchOptions(options.fasta, given, options.cache_dir, args.coadd, args.threads, args.dask, project, origins)

    subject, runs = search_batch(sources, batch, args.out, _load_searcher, announce_modifications)

    print(*summary_lines(subject, runs), sep="\n")
    paths = Project(subject).export(args.out, ["tsv", *args.format])
    if args.second_look:
        surveys = look_again(sources, runs, subject.found, args.second_look_scans)
        print(*(line for each in runs for line in survey_lines(each, surveys[each.run])), sep="\n")
        paths += write_surveys(surveys, args.out)
    names = ", ".join(path.name for path in paths)
    print(f"Wrote {names} to {args.out} in {time.monotonic() - began:.1f} s")
    if problems := [each.problem for each in runs if each.problem]:
        raise InputError(f"{'; '.join(problems)}. The tables hold all that could be read.")


def _load_searcher(proteome: Proteome, settings: Settings, cache_dir: Path | None) -> Searcher:
    return load_searcher(SearchOptions((), settings, cache_dir), proteome, announce=False)
