"""The library that a simulated lab has: from fractions of another sample of its kind, and never from the truth."""

import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.engine.library.library import Library
from pepstream.engine.library.merging import merge
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.search.searcher import Searcher
from pepstream.service.simulation.acquisition import AcquiredRun, Injections
from pepstream.service.store.closing import close_run
from pepstream.service.store.libraries import source_of
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer


def acquire_library(
    searcher: Searcher, injections: Injections, instruments: Iterable[Instrument]
) -> tuple[Library, list[AcquiredRun]]:
    """Each run is analysed and stored as by the service, and read back as by `pepstream library`."""
    sources, runs = [], []
    for number, instrument in enumerate(instruments, 1):
        with tempfile.TemporaryDirectory(prefix="pepstream-") as scratch:
            folder, name = Path(scratch), f"injection {number}"
            with Writer(folder) as writer:
                writer.open_run(name, searcher.settings, searcher.proteome, FEATURE_NAMES)
                run = injections.acquire(instrument, partial(writer.add_result, name))
            close_run(folder, name, [each.seq for each in run.final if each.match], run.report)
            sources.append(source_of(Store(folder), name))
            runs.append(run)
    return merge(sources), runs
