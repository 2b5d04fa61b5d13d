"""The batch search from its sources to its tables."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from pepstream.engine.confidence.final import finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.impurities import Impurities, impurities_for
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings, preset_keys
from pepstream.engine.text.wording import settings_text
from pepstream.service.batch.searching import SearchedRun
from pepstream.service.batch.sources import Source
from pepstream.service.batch.summary import ProgressBar
from pepstream.service.batch.workers import Job, Recipe, search_here, search_on_cluster, usable_cores
from pepstream.service.exports.identifications import Identifications
from pepstream.service.exports.output import make_folder
from pepstream.service.exports.tables import write_tables

log = logging.getLogger(__name__)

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


def search_batch(
    sources: Sequence[Source],
    options: BatchOptions,
    out: Path,
    load_searcher: Callable[[Proteome, Settings, Path | None], Searcher] = Searcher,
) -> tuple[Identifications, list[SearchedRun]]:
    """Search the runs, judge them under one FDR, and write the tables to the folder `out`.

    A run that cannot be read to its end counts as far as it goes, and has a `problem`.
    """
    settings = [_settings_for(source, options.settings) for source in sources]
    for key in _OF_THE_FINAL_PASS:
        if len({getattr(each, key) for each in settings}) > 1:
            raise InputError(f"the runs differ in {key}, and one final pass judges them all: give --{key}")
    impurities = impurities_for(options.impurities, settings)
    proteome = Proteome.read(options.fasta, settings[0].fasta_decoys)
    make_folder(out)

    fasta, cache_dir = tuple(path.absolute() for path in options.fasta), options.cache_dir
    recipes = [Recipe(fasta, proteome.digest, each, cache_dir and cache_dir.absolute()) for each in settings]
    jobs = [Job(source, recipe, options.coadd) for source, recipe in zip(sources, recipes, strict=True)]

    @lru_cache(2)
    def searcher(recipe: Recipe) -> Searcher:
        return load_searcher(proteome, recipe.settings, recipe.cache_dir)

    if not options.dask:
        searcher(recipes[0])  # the index's progress bar comes first
    with closing(ProgressBar(len(jobs))) as bar:
        if options.dask:
            runs = search_on_cluster(jobs, options.dask, proteome, bar)
        else:
            runs = search_here(jobs, searcher, options.threads or usable_cores(), bar)
        searcher.cache_clear()  # the final pass can use the index's memory
        bar.say("computing the FDR")
        found = _judge(runs, proteome, impurities)

    if not any(run.ms2 for run in runs) and (problems := [run.problem for run in runs if run.problem]):
        raise InputError(problems[0])
    write_tables(found, out)
    return found, runs


def _settings_for(source: Source, given: Mapping[str, Any]) -> Settings:
    own = source.own_settings({*given, *preset_keys(given.get("preset"))})
    settings = Settings.parse({**own, **given})
    if applied := {key: value for key, value in settings.to_dict().items() if key in own}:
        log.info("%s: using its own %s", source, settings_text(applied))
    return settings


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
