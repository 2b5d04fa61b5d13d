"""Searching stored scans again: a closed run on request, and a run's earlier scans after it has moved."""

from collections.abc import Callable
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.coisolation.further import search_window
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.results import FEATURE_NAMES, Result
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.server import databases, jobs
from pepstream.service.server.profile import searched
from pepstream.service.store import blocks
from pepstream.service.store.drafts import Draft, drafting
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import WAITING, NewMatches, last_waiting, search_keys
from pepstream.service.store.steps import stepwise

_SCANS_A_STEP = 4 * blocks.BLOCK_SCANS

Progress = Callable[[int], object]  # is told of so many more scans


def search_waiting(store: Store, run: str, searcher: Searcher, progress: Progress = int) -> None:
    """Give the scans that wait their matches, and the verdicts that they would have had live. It may be done twice."""
    info, last = store.run(run), last_waiting(store, run)
    analysis = RunAnalysis(searcher.settings, searcher.proteome, metadata=info.metadata)
    stored = takewhile(lambda each: each.seq <= last, store.results(run))
    with stepwise(store, frees=False) as work:
        while stretch := list(islice(stored, _SCANS_A_STEP)):
            results = _analysed(analysis, searcher, stretch)
            if new := [result for result, old in zip(results, stretch, strict=True) if old.skipped == WAITING]:
                work.once(partial(NewMatches(info.id, new, searcher.settings, searcher.proteome), work.db))
            progress(len(stretch))


def search_earlier_scans(store: Store, run: str, copy: Path, settings: Settings, cache_dir: Path | None) -> None:
    """Of a run that has moved to these settings and this database. Work for a worker."""
    if last_waiting(store, run):
        search_waiting(store, run, Searcher(databases.load(copy), settings, cache_dir))


def search_again(
    store: Store,
    run: str,
    searcher: Searcher,
    *,
    profile: str | None = None,
    inference: Any = None,
    alerts: AlertOptions | None = None,
    progress: Progress = int,
) -> Draft:
    """Replace a closed run's results. Until that is done all is as it was, and then the old ones have another name."""
    keys = search_keys(searcher.settings, searcher.proteome, FEATURE_NAMES) | ({"profile": profile} if profile else {})
    with drafting(store, run, keys, inference) as draft:
        search_waiting(draft, run, searcher, progress)
        jobs.close_run(draft, run, None, alerts or AlertOptions())
    return draft


def _analysed(analysis: RunAnalysis, searcher: Searcher, stored: list[Result]) -> list[Result]:
    results = [searched(searcher, each.seq, each.scan) for each in stored]
    for place, window in enumerate(analysis.record(results, analysis.judge(results))):
        if window:
            results[place], _ = analysis.add_further(results[place], search_window(searcher, window))
    if training := analysis.confidence.training():
        analysis.confidence.adopt(training())
    return results
