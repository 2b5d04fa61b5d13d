"""Spreading runs over this process's threads, over processes, or over the workers of a Dask cluster.

All three end in the same searches, and results are put together in the order of the scans, so they are equal.
"""

import logging
import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.batch.searching import Progress, RunSearch, Search, SearchedRun
from pepstream.service.batch.sources import FileSource, Source

log = logging.getLogger(__name__)

WORTH_PROCESSES_BYTES = 100_000_000  # reading less than this takes about as long as starting them
_SCANS_A_TASK, _SCANS_A_SHIPMENT = 32, 1000
_WAKE_S = 0.2  # on Windows, Ctrl-C does not end a wait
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
    """One run to search."""

    source: Source
    recipe: Recipe
    coadded: bool


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def search_here(
    jobs: Sequence[Job], searcher: Callable[[Recipe], Searcher], cores: int, progress: Progress
) -> list[SearchedRun]:
    """Searches release the GIL but reading does not, so several large files get a process each."""
    sizes = [job.source.path.stat().st_size for job in jobs if isinstance(job.source, FileSource)]
    if cores == 1 or sum(sizes) - max(sizes, default=0) < WORTH_PROCESSES_BYTES:
        return [_search_on_threads(job, searcher(job.recipe), cores, progress) for job in jobs]
    for recipe in dict.fromkeys(job.recipe for job in jobs):
        searcher(recipe)  # builds the index once, for all to map
    processes, context = min(cores, len(jobs)), multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with watched, held, ProcessPoolExecutor(processes, context, _end_with_pipe, (watched,)) as pool:
        try:
            futures = [pool.submit(_search_job, job, cores // processes) for job in jobs]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, _WAKE_S)
                for future in done:
                    progress(future.result())
        except BrokenExecutor:
            raise InputError("a search process was killed, perhaps for lack of memory: try fewer --threads") from None
        except BaseException:
            held.close()
            raise
    return [future.result() for future in futures]


def search_on_cluster(jobs: Sequence[Job], address: str, proteome: Proteome, progress: Progress) -> list[SearchedRun]:
    """Workers read the files themselves. A store cannot be shared over a network, so its scans are sent to them."""
    with _cluster(address) as client:
        files = {
            job.source.run: client.submit(
                _search_job, replace(job, source=FileSource(job.source.run, job.source.path.absolute())), 1, pure=False
            )
            for job in jobs
            if isinstance(job.source, FileSource)
        }
        runs = []
        for job in jobs:
            if job.source.run in files:
                runs.append(_result(client, files.pop(job.source.run)))
                progress(runs[-1])
            else:
                runs.append(_ship(client, job, proteome, progress))
    return runs


def _search_on_threads(job: Job, searcher: Searcher, threads: int, progress: Progress) -> SearchedRun:
    def submit(search: Search, items: list[Any]) -> Callable[[], list[Any]]:
        future = pool.submit(search, searcher, items)

        def result() -> list[Any]:
            while not future.done():
                wait([future], _WAKE_S)
            return future.result()

        return result

    search = RunSearch(job.source, searcher.settings, searcher.proteome)
    pool = ThreadPoolExecutor(threads, "search")
    try:
        return search.run(submit, _SCANS_A_TASK, 4 * threads, job.coadded, progress)
    except KeyboardInterrupt:
        searcher.interrupt()  # in a large space, one scan may take minutes
        raise
    finally:
        pool.shutdown(cancel_futures=True)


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


def _ship(client: Any, job: Job, proteome: Proteome, progress: Progress) -> SearchedRun:
    def submit(search: Search, items: list[Any]) -> Callable[[], list[Any]]:
        return partial(_result, client, client.submit(_Shipment(job.recipe, search, items), pure=False))

    ahead = 2 * max(sum(client.nthreads().values()), 1)
    search = RunSearch(job.source, job.recipe.settings, proteome)
    return search.run(submit, _SCANS_A_SHIPMENT, ahead, job.coadded, progress)


def _result(client: Any, future: Any) -> Any:
    """Dask gives a dead worker's task to another, and waits without a word if there is none."""
    while True:
        try:
            return future.result(_WORKER_PATIENCE_S)
        except TimeoutError:
            if not client.nthreads():
                log.warning("the Dask cluster has no worker: waiting for one")
                client.wait_for_workers(1)


@dataclass(frozen=True)
class _Shipment:
    """A task that Dask pickles whole. It would search a list of arguments for futures, scan by scan."""

    recipe: Recipe
    search: Search
    items: list[Any]

    def __call__(self) -> list[Any]:
        return self.search(_searcher(self.recipe), self.items)


def _search_job(job: Job, threads: int) -> SearchedRun:
    if isinstance(job.source, FileSource):
        _require(job.source.path)
    return _search_on_threads(job, _searcher(job.recipe), threads, lambda _: None)


def _searcher(recipe: Recipe) -> Searcher:
    with _setting_up:  # a worker's threads share one
        return _made_searcher(recipe)


@lru_cache(2)
def _made_searcher(recipe: Recipe) -> Searcher:
    worker = f"the worker on {socket.gethostname()}"
    if recipe.release != version("pepstream"):
        raise InputError(f"{worker} has pepstream {version('pepstream')}, not {recipe.release}: install the same")
    proteome = Proteome.read(map(_require, recipe.fasta), recipe.settings.fasta_decoys)
    if proteome.digest != recipe.digest:
        raise InputError(f"{worker} reads other proteins from {', '.join(map(str, recipe.fasta))} than this machine")
    return Searcher(proteome, recipe.settings, recipe.cache_dir)


def _require(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"the worker on {socket.gethostname()} has no {path}: put the files on a disk that all share")
    return path


def _end_with_pipe(pipe: Connection) -> None:
    """End this search process at once, and in silence, when the command closes its end of `pipe`, or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the command to act on
    threading.Thread(target=watch, daemon=True).start()
