"""Spreading runs over this process's threads, over processes, or over the workers of a Dask cluster.

All three end in the same `search_piece`, and results are put together in the order of the scans, so they are equal.
"""

import logging
import multiprocessing
import os
import signal
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.batch.searching import Outcome, Progress, ms2_scans, pieces, search_piece, search_run
from pepstream.service.batch.sources import FileSource, Numbered, Source

log = logging.getLogger(__name__)

WORTH_PROCESSES_BYTES = 100_000_000  # reading less than this takes about as long as starting them
_SCANS_A_SHIPMENT = 1000
_CONNECT_S = 10
_WORKER_PATIENCE_S = 10
_setting_up = threading.Lock()


@dataclass(frozen=True)
class Recipe:
    """All that another process needs to make the same Searcher."""

    fasta: tuple[Path, ...]
    digest: str
    settings: Settings
    cache_dir: Path | None
    release: str = version("pepstream")


@dataclass(frozen=True)
class Job:
    source: Source
    recipe: Recipe
    coadded: bool


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def search_here(
    jobs: Sequence[Job], searcher: Callable[[Recipe], Searcher], cores: int, progress: Progress
) -> list[Outcome]:
    """Searches release the GIL but reading does not, so several large files get a process each."""
    sizes = [job.source.path.stat().st_size for job in jobs if isinstance(job.source, FileSource)]
    if cores == 1 or sum(sizes) - max(sizes, default=0) < WORTH_PROCESSES_BYTES:
        return [
            search_run(searcher(job.recipe), job.source.run, job.source.scans(), job.coadded, cores, progress)
            for job in jobs
        ]
    for recipe in dict.fromkeys(job.recipe for job in jobs):
        searcher(recipe)  # builds the index once, for all to map
    processes = min(cores, len(jobs))
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
        futures = [pool.submit(_search_job, job, cores // processes) for job in jobs]
        try:
            for future in as_completed(futures):
                progress(future.result())
        except BrokenExecutor:
            raise InputError("a search process was killed, perhaps for lack of memory: try fewer --threads") from None
        finally:
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def search_on_cluster(jobs: Sequence[Job], address: str, progress: Progress) -> list[Outcome]:
    """Workers read the files themselves. A store cannot be shared over a network, so its scans are sent to them."""
    with _cluster(address) as client:
        files = {
            job.source.run: client.submit(
                _search_job, replace(job, source=FileSource(job.source.run, job.source.path.absolute())), 1, pure=False
            )
            for job in jobs
            if isinstance(job.source, FileSource)
        }
        outcomes = []
        for job in jobs:
            if job.source.run in files:
                outcomes.append(_result(client, files.pop(job.source.run)))
                progress(outcomes[-1])
            else:
                outcomes.append(_ship(client, job, progress))
    return outcomes


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'pepstream[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield client
        except distributed.KilledWorker:
            raise InputError("one run ended several Dask workers in turn: do they have enough memory?") from None
        except (distributed.client.FutureCancelledError, distributed.comm.CommClosedError):
            raise InputError(f"the Dask scheduler at {address} went away before the search was done") from None
        except ImportError as error:
            raise InputError(f"install pepstream on the Dask scheduler and on every worker: {error}") from None


def _ship(client: Any, job: Job, progress: Progress) -> Outcome:
    outcome, pending = Outcome(job.source.run), deque[Any]()
    scans = ms2_scans(job.source.scans(), outcome, job.recipe.settings, job.coadded)
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    for piece in chain(pieces(scans, _SCANS_A_SHIPMENT), [[]]):
        if piece:
            pending.append(client.submit(_Shipment(job.recipe, outcome.run, piece), pure=False))
        while len(pending) > (ahead if piece else 0):
            outcome.add(_result(client, pending.popleft()))
            progress(outcome)
    return outcome


def _result(client: Any, future: Any) -> Outcome:
    """Dask gives a dead worker's task to another, and waits without a word if there is none."""
    while True:
        try:
            outcome: Outcome = future.result(_WORKER_PATIENCE_S)
            return outcome
        except TimeoutError:
            if not client.nthreads():
                log.warning("the Dask cluster has no worker: waiting for one")
                client.wait_for_workers(1)


@dataclass(frozen=True)
class _Shipment:
    """A task that Dask pickles whole. It would search a list of arguments for futures, scan by scan."""

    recipe: Recipe
    run: str
    scans: list[Numbered]

    def __call__(self) -> Outcome:
        return search_piece(_searcher(self.recipe), self.run, self.scans)


def _search_job(job: Job, threads: int) -> Outcome:
    source = job.source
    if isinstance(source, FileSource):
        _require(source.path)
    return search_run(_searcher(job.recipe), source.run, source.scans(), job.coadded, threads, lambda _: None)


def _searcher(recipe: Recipe) -> Searcher:
    with _setting_up:  # a worker's threads share one
        return _made_searcher(recipe)


@lru_cache(2)
def _made_searcher(recipe: Recipe) -> Searcher:
    worker = f"the worker on {socket.gethostname()}"
    if recipe.release != version("pepstream"):
        raise InputError(f"{worker} has pepstream {version('pepstream')}, not {recipe.release}: install the same")
    proteome = Proteome.read(map(_require, recipe.fasta))
    if proteome.digest != recipe.digest:
        raise InputError(f"{worker} reads other proteins from {', '.join(map(str, recipe.fasta))} than this machine")
    return Searcher(proteome, recipe.settings, recipe.cache_dir)


def _require(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"the worker on {socket.gethostname()} has no {path}: put the files on a disk that all share")
    return path


def _end_with_parent() -> None:
    """Ctrl-C ends a search process at once and in silence, and so does the death of the command."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()  # type: ignore[func-returns-value]
