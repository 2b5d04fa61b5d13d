"""What the store's process does for `storage.AsyncStore`. Only that process calls these functions."""

import logging
import pickle
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import FEATURE_NAMES, Decision, Result
from pepstream.engine.settings import Settings
from pepstream.service.store.writer import Writer

MARK = "acknowledged"  # the store's document that holds a run's mark

Change = tuple[str, bytes]  # a run's name; pickled, a function of the Writer and that name, and its other arguments


@dataclass
class _State:
    writer: Writer
    proteomes: dict[int, Proteome] = field(default_factory=dict)  # by the service's key
    failed: dict[str, str] = field(default_factory=dict)  # runs whose changes are dropped, with the cause
    told: set[str] = field(default_factory=set)  # those of them that the service knows of
    commit: tuple[int, Future[None]] | None = None  # the latest


_state: _State


def start(data_dir: Path) -> None:
    global _state
    logging.disable()  # the service says what `commit` returns
    _state = _State(Writer(data_dir, claimed=True))


def add_proteome(key: int, proteome: Proteome) -> None:
    _state.proteomes[key] = proteome


def remove_proteome(key: int) -> None:
    _state.proteomes.pop(key, None)


def open_run(writer: Writer, run: str, settings: Settings, key: int, keys: dict[str, Any]) -> None:
    _state.failed.pop(run, None)
    _state.told.discard(run)
    writer.open_run(run, settings, _state.proteomes[key], FEATURE_NAMES, **keys)


def add_results(writer: Writer, run: str, results: Sequence[Result], decisions: Sequence[Sequence[Decision]]) -> None:
    for result, own in zip(results, decisions, strict=True):
        writer.add_result(run, result, own)


def apply(changes: Iterable[Change]) -> None:
    for run, data in changes:
        try:
            function, *arguments = pickle.loads(data) if data else (None,)
            if function is open_run or (function and run not in _state.failed):
                function(_state.writer, run, *arguments)
        except Exception as error:
            _state.failed[run] = f"one of its rows could not be made ({error!r})"


def commit(number: int, changes: Iterable[Change]) -> tuple[str | None, dict[str, str]]:
    """Returns why the disk does not have the changes yet, if so, and the runs that have newly failed.

    To wait on, call it again with the same `number` and changes.
    """
    writer = _state.writer
    if _state.commit is None or _state.commit[0] != number:
        apply(changes)
        _state.commit = number, writer.flush()
    while not wait([_state.commit[1]], 0.05).done:
        if writer.fault:
            return writer.fault, {}
    _state.failed = writer.failed | _state.failed
    news = {run: cause for run, cause in _state.failed.items() if run not in _state.told}
    _state.told.update(news)
    return None, news


def close() -> None:
    _state.writer.close()
