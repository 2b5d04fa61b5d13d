"""The batch search from its sources to a project's result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.batch.choosing import Databases, LoadSearcher, Setup, inferred_setup, stated_setup
from pepstream.service.batch.searching import SearchedRun
from pepstream.service.batch.sources import Source, rereader
from pepstream.service.batch.summary import ProgressBar
from pepstream.service.batch.workers import Job, Recipe, search_here, search_on_cluster, usable_cores
from pepstream.service.exports.output import make_folder
from pepstream.service.exports.subject import Database, RunRecord, Subject
from pepstream.service.project.combining import Plan, ProjectOptions, Run, combine, require_one_final_pass
from pepstream.service.project.design import assays_for
from pepstream.service.store.columns import ColumnReader
from pepstream.service.store.quantities import unpacked_measurements


@dataclass(frozen=True)
class BatchOptions:
    """`settings` are those that the user gave, by their config keys. They win over a run's own."""

    fasta: Sequence[Path]
    settings: Mapping[str, Any] = field(default_factory=dict)
    cache_dir: Path | None = None
    coadd: bool = False
    threads: int | None = None  # by default, all cores
    dask: str | None = None  # a scheduler's address
    project: ProjectOptions = field(default_factory=ProjectOptions)
    origins: Mapping[str, str] = field(default_factory=dict)  # where each of `settings`, and `fasta`, was given

    def __post_init__(self) -> None:
        if self.threads is not None and (type(self.threads) is not int or self.threads < 1):
            raise InputError(f"--threads must be at least 1, not {self.threads!r}")


def search_batch(
    sources: Sequence[Source],
    options: BatchOptions,
    out: Path | None = None,
    load_searcher: LoadSearcher = Searcher,
    announce: Callable[[Settings], object] = lambda _: None,
) -> tuple[Subject, list[SearchedRun]]:
    """Search the runs, and judge them under one FDR.

    A run that cannot be read to its end counts as far as it goes, and has a `problem`. The folder `out` is made before
    the search, so that a wrong one costs no time.
    """
    stated = [stated_setup(source, options.settings, options.origins) for source in sources]
    require_one_final_pass([each.settings for each in stated])
    design = assays_for(options.project.design, [source.run for source in sources])
    cache_dir = options.cache_dir and options.cache_dir.absolute()
    fasta = [path.absolute() for path in options.fasta]
    databases = Databases(fasta, stated[0].settings.fasta_decoys, cache_dir, load_searcher)
    if out:
        make_folder(out)
    setups = [inferred_setup(*each, databases, not options.dask) for each in zip(sources, stated, strict=True)]
    for settings in dict.fromkeys(each.settings for each in setups):
        announce(settings)
    plan = Plan.of(
        {source.run: each.settings for source, each in zip(sources, setups, strict=True)}, options.project, design
    )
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
        if not any(run.ms2 for run in runs) and (problems := [run.problem for run in runs if run.problem]):
            raise InputError(problems[0])
        bar.say("computing the FDR")
        reader, scans, parts = ColumnReader(), rereader(sources), {}
        for run, setup in zip(runs, setups, strict=True):
            run.setup = setup
            record = _record(run, setup, databases.proteome(setup.fasta), partial(scans, run.run))
            measurements = partial(unpacked_measurements, run.measurements)
            parts[run.run] = Run(record, reader.open(partial(bytes, run.matches)), measurements)
        subject = combine(parts, setups[0].settings, proteome, _database(proteome), plan)
    if len({each.fasta for each in setups}) > 1:
        subject.notes.append(
            "The runs were searched against different databases, which search.json lists. A protein that is missing "
            "from a run may not have been looked for there."
        )
    return subject, runs


def _record(run: SearchedRun, setup: Setup, proteome: Proteome, scans: Callable[[], Iterable[Scan]]) -> RunRecord:
    origins = {key: asdict(origin) for key, origin in setup.origins.items()}
    facts = {
        "inspection": setup.inspection and setup.inspection.to_dict(),
        "coadded": run.coadded,
        "problem": run.problem,
    }
    return RunRecord(version("pepstream"), run.settings, origins, _database(proteome), list(run.files), scans, facts)


def _database(proteome: Proteome) -> Database:
    return Database(proteome.sources, proteome.digest, len(proteome))
