"""The libraries of a simulated lab. They come from acquired runs by way of the store, and never from the truth."""

import hashlib
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from tqdm import tqdm

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.engine.index.cache import default_cache_dir
from pepstream.engine.library.merging import Source, merge
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.search.searcher import Searcher
from pepstream.service.exports.output import written
from pepstream.service.simulation.acquisition import AcquiredRun, Injections
from pepstream.service.store.closing import close_run
from pepstream.service.store.libraries import source_of
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer


def acquire_source(
    searcher: Searcher, injections: Injections, instrument: Instrument, name: str
) -> tuple[Source, AcquiredRun]:
    """The run is analysed and stored as by the service, and read back as by `pepstream library`."""
    with tempfile.TemporaryDirectory(prefix="pepstream-") as scratch:
        with Writer(folder := Path(scratch)) as writer:
            writer.open_run(name, searcher.settings, searcher.proteome, FEATURE_NAMES)
            run = injections.acquire(instrument, partial(writer.add_result, name))
        close_run(folder, name, [each.seq for each in run.final if each.match], run.report)
        return source_of(Store(folder), name), run


def write_library(sources: list[Source], path: Path) -> None:
    """The file appears only when it is whole."""
    library = merge(sources)
    with written(path) as file:
        library.write(file)


def cached_library(searcher: Searcher, instruments: Iterable[Instrument], about: str, cache_dir: Path | None) -> Path:
    """Of runs without feedback. They are acquired only if no library of the same search is cached for `about`."""
    settings = replace(searcher.settings, chimeric=False)  # in half the time, and fractions need it least
    key = hashlib.sha256(repr((version("pepstream"), searcher.proteome.digest, settings.to_dict(), about)).encode())
    path = (cache_dir or default_cache_dir()) / "simulated-libraries" / f"{key.hexdigest()[:32]}.tsv"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        searcher = Searcher(searcher.proteome, settings, cache_dir)
        injections = Injections(searcher, {"exclude": False})
        progress = tqdm(instruments, "making a library, once", unit=" fractions", leave=False, disable=None)
        write_library(
            [acquire_source(searcher, injections, each, f"fraction {k}")[0] for k, each in enumerate(progress, 1)], path
        )
    return path
