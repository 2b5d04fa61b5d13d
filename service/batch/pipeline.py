"""The batch search from its sources to its tables."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pepstream.engine.confidence.final import finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.impurities import Impurities, impurities_for
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.batch.choosing import Databases, LoadSearcher, inferred_setup, stated_setup
from pepstream.service.batch.searching import SearchedRun
from pepstream.service.batch.sources import Source
from pepstream.service.batch.summary import ProgressBar
from pepstream.service.batch.workers import Job, Recipe, search_here, search_on_cluster, usable_cores
from pepstream.service.exports.identifications import Identifications
from pepstream.service.exports.output import make_folder
from pepstream.service.exports.tables import write_tables

_OF_THE_FINAL_PASS = ("fdr", "rescoring")


@dataclass(frozen=True)
class BatchOptions:
    """`settings` are those that the user gave, by their config keys. They win over a run's own."""

    fasta: Sequence[Path]
    settings: Mapping[str, Any] = field(default_factory=dict)
    cache_dir: Path | None = None
    coadd: bool = False
    threads: int | None = None  # by default, all cores
    dask: str | None = None  # a scheduler's address
    impurities: Path | None = None  # the table of the label's lot
    origins: Mapping[str, str] = field(default_factory=dict)  # where each of `settings`, and `fasta`, was given


def search_batch(
    sources: Sequence[Source],
    options: BatchOptions,
    out: Path,
    load_searcher: LoadSearcher = Searcher,
    announce: Callable[[Settings], object] = lambda _: None,
) -> tuple[Identifications, list[SearchedRun]]:
    """Search the runs, judge them under one FDR, and write the tables to the folder `out`.

    A run that cannot be read to its end counts as far as it goes, and has a `problem`.
    """
    stated = [stated_setup(source, options.settings, options.origins) for source in sources]
    for key in _OF_THE_FINAL_PASS:
        if len({getattr(each.settings, key) for each in stated}) > 1:
            raise InputError(f"the runs differ in {key}, and one final pass judges them all: give --{key}")
    cache_dir = options.cache_dir and options.cache_dir.absolute()
    fasta = [path.absolute() for path in options.fasta]
    databases = Databases(fasta, stated[0].settings.fasta_decoys, cache_dir, load_searcher)
    make_folder(out)
    setups = [inferred_setup(*each, databases, not options.dask) for each in zip(sources, stated, strict=True)]
    for settings in dict.fromkeys(each.settings for each in setups):
        announce(settings)
    impurities = impurities_for(options.impurities, [each.settings for each in setups])
    proteome = databases.proteome([path for each in setups for path in each.fasta])

    recipes = [Recipe(each.fasta, databases.proteome(each.fasta).digest, each.settings, cache_dir) for each in setups]
    jobs = [Job(source, recipe, options.coadd) for source, recipe in zip(sources, recipes, strict=True)]

    def searcher(recipe: Recipe) -> Searcher:
        return databases.searcher(recipe.fasta, recipe.settings)

    if not options.dask:
        searcher(recipes[0])  # the index's progress bar comes first
    with closing(ProgressBar(len(jobs))) as bar:
        if options.dask:
            runs = search_on_cluster(jobs, options.dask, proteome, bar)
        else:
            runs = search_here(jobs, searcher, options.threads or usable_cores(), bar)
        databases.drop_searchers()  # the final pass can use the index's memory
        bar.say("computing the FDR")
        found = _judge(runs, proteome, impurities)

    for run, setup in zip(runs, setups, strict=True):
        run.setup = setup
    if not any(run.ms2 for run in runs) and (problems := [run.problem for run in runs if run.problem]):
        raise InputError(problems[0])
    write_tables(found, out)
    return found, runs


def _judge(runs: Sequence[SearchedRun], proteome: Proteome, impurities: Mapping[str, Impurities]) -> Identifications:
    psms = [psm for run in runs for psm in run.psms]
    chimeric = any(run.settings.chimeric for run in runs) or any(psm.match.second for psm in psms)
    common = replace(runs[0].settings, chimeric=chimeric)
    report = finalize(psms, proteome, common, {run.run: run.settings.enzyme for run in runs})
    verdicts = iter(report.verdicts)
    quantities = {
        run.run: run.quantifier.final((psm.seq, psm.match, next(verdicts)) for psm in run.psms) for run in runs
    }
    return Identifications(common, psms, report, proteome, quantities=quantities, impurities=impurities)
