"""Finding the files to follow, and giving each its turn."""

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pepstream.adapters.follow.delivery import Destination, FileDelivery, FileReport
from pepstream.adapters.follow.growth import POLL_S, Stamp, Stopped, stamp_of
from pepstream.adapters.follow.rules import Rule
from pepstream.adapters.follow.state import Entry, FollowState, default_path
from pepstream.adapters.readers import bruker
from pepstream.adapters.readers.formats import EXTENSIONS
from pepstream.adapters.samples import Sheets
from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import counted

log = logging.getLogger(__name__)

QUIET_S = 60.0
MOST_AT_ONCE = 32
RETRY_S = 60.0  # after the service has refused a run, or its export has failed
_EXPORT_TRIES = 3  # at each start of the follower
_NO_RULE = "{} fits no rule of `follow`, and was not searched. Add a rule for it, or one with ignore = true."
_NEWS_NS = 86_400 * 10**9  # an older file that fits no rule is only logged
_BEGUN = "/from-now"  # in the state, where no file has such a name
_RUN_ENDINGS = tuple(f".{kind}{zipped}" for kind in EXTENSIONS for zipped in ("", ".gz"))


def follow(
    path: Path,
    to: Destination,
    rules: Sequence[Rule] = (),
    *,
    quiet_s: float = QUIET_S,
    state: Path | None = None,
    once: bool = False,
    stop: threading.Event | None = None,
    sheets: Sequence[Path] = (),
    from_now: bool = False,
) -> Generator[FileReport, None, None]:
    """Yield what becomes of a file, or of each run in a folder and below it.

    A folder is watched until `stop` is set, or with `once` until nothing in it is left to do. Files begin in the
    order of their age, each as soon as the earlier ones are finished or wait to grow. With `from_now`, those
    that are there when it is first given are passed over for as long as they do not change.
    """
    stop = stop or threading.Event()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; to wait for a file, follow the folder that it will be in")
    with closing(FollowState(state or default_path(path))) as progress:
        queue = _Queue(path, to, rules, progress, quiet_s, once, Sheets(sheets))
        if from_now and not progress.get(_BEGUN):
            queue.pass_over_present()
        try:
            while not stop.is_set():
                yield from queue.finished()
                if not queue.advance() and queue.ends:
                    return
                time.sleep(POLL_S / 2)  # not stop.wait: a signal handler that sets it would block on its lock
        finally:
            queue.stop()


class _Queue:
    def __init__(
        self,
        path: Path,
        to: Destination,
        rules: Sequence[Rule],
        state: FollowState,
        quiet_s: float,
        once: bool,
        sheets: Sheets,
    ) -> None:
        self._sheets = sheets
        sheets.current()  # names their wrong rows now, while someone is watching
        self._single = not path.is_dir() or _is_one_run(path)
        self.ends = once or self._single
        self._path, self._to, self._rules, self._state, self._quiet_s = path, to, rules, state, quiet_s
        self._stop = threading.Event()
        self._active: dict[str, tuple[FileDelivery, threading.Thread]] = {}
        self._due: list[tuple[int, str, Path, Rule | None]] = []  # with the time of its last change; oldest last
        self._tried: dict[str, float] = {}
        self._tries: Counter[str] = Counter()
        self._passed_over: set[str] = set()
        self._next_look = 0.0

    def finished(self) -> Iterator[FileReport]:
        for name, (delivery, thread) in list(self._active.items()):
            if not thread.is_alive():
                del self._active[name]
                self._tried[name] = time.monotonic()
                self._tries[name] += 1
                if self._single or not delivery.report.repeat:
                    yield delivery.report

    def advance(self) -> bool:
        """Begin the next file if it may. Returns whether there is any work left."""
        if not self._due and (time.monotonic() > self._next_look or (self.ends and not self._active)):
            began = time.monotonic()
            self._due = sorted(self._look(), reverse=True, key=lambda found: found[:2])
            self._next_look = time.monotonic() + 5 * POLL_S + 10 * (time.monotonic() - began)  # spare a large share
        if self._due and len(self._active) < MOST_AT_ONCE and all(each.waiting for each, _ in self._active.values()):
            _, name, file, rule = self._due.pop()
            own, row = rule or Rule(), self._sheets.run_of(file)
            moved_from = partial(self._moved_from, name, own)
            delivery = FileDelivery(file, name, own, self._to, self._state, self._quiet_s, self._stop, moved_from, row)
            task = delivery.deliver if rule else partial(self._report_no_rule, name, delivery)
            self._active[name] = delivery, threading.Thread(target=_work, args=(delivery, task), name=name, daemon=True)
            self._active[name][1].start()
        return bool(self._due or self._active)

    def pass_over_present(self) -> None:
        """Note the folder's files as done. One that is still being acquired will change, and is then taken whole."""
        if self._single:
            raise InputError(f"--from-now is for a folder, and {self._path} is one run")
        entries = {}
        for file in _runs_below(self._path):
            with suppress(OSError):
                if not self._state.get(name := file.relative_to(self._path).as_posix()):
                    size, changed_ns = stamp_of(file)
                    entries[name] = Entry(done=True, size=size, changed_ns=changed_ns)
        self._state.put_all({**entries, _BEGUN: Entry(done=True)})
        log.info("following from now on: passed over %s", counted(len(entries), "file"))

    def stop(self) -> None:
        self._stop.set()
        for delivery, _ in self._active.values():
            delivery.interrupt()
        for _, thread in self._active.values():
            thread.join(5)  # a command that is still running is left to finish, and is run again after a restart

    def _look(self) -> Iterator[tuple[int, str, Path, Rule | None]]:
        """Without a rule for a file that is to be reported as fitting none."""
        for file in [self._path] if self._single else _runs_below(self._path):
            relative = Path(file.name) if self._single else file.relative_to(self._path)
            name = relative.as_posix()
            rule = self._rule_for(relative)
            with suppress(OSError):  # it has just been moved or deleted
                if self._single or not self._rules or (rule and not rule.ignore):
                    if self._is_due(name, stamp := stamp_of(file)):
                        yield stamp[1], name, file, rule or Rule()
                elif rule is None and name not in self._passed_over:
                    self._passed_over.add(name)
                    log.info("%s fits no rule and is passed over", name)
                    if not self._state.get(name) and (changed_ns := stamp_of(file)[1]) > time.time_ns() - _NEWS_NS:
                        yield changed_ns, name, file, None

    def _report_no_rule(self, name: str, delivery: FileDelivery) -> None:
        delivery.report_failure(_NO_RULE.format(name))
        self._state.put(name, Entry())  # so that it is reported once, and still searched if a rule comes to fit it

    def _rule_for(self, relative: Path) -> Rule | None:
        return next((rule for rule in self._rules if rule.fits(relative)), None)

    def _moved_from(self, name: str, rule: Rule, first_scan: str) -> Entry | None:
        """The entry of a file that began with this scan and is gone. A copy beside its original is a run of its own."""
        folder, alike = self._path.parent if self._single else self._path, self._state.starting_with(first_scan)
        present = {entry.run for other, entry in alike.items() if other != name and (folder / other).exists()}
        for other, entry in sorted(alike.items(), key=lambda item: (item[1].stored, item[1].scans), reverse=True):
            earlier = self._rule_for(Path(other)) or Rule()
            if entry.run and entry.run not in present and earlier.profile == rule.profile:
                log.info("%s begins as %s did, which is gone: it is held against run %r", name, other, entry.run)
                return entry if earlier == rule else replace(entry, scans=0)  # another rule has yet to be carried out
        return None

    def _is_due(self, name: str, stamp: Stamp) -> bool:
        if name in self._active:
            return False
        entry = self._state.get(name)
        if entry and entry.done and not self._single:
            if stamp != (entry.size, entry.changed_ns):
                return True
            if not entry.exports_due or self._tries[name] >= _EXPORT_TRIES:
                return False
        return name not in self._tried or (not self.ends and time.monotonic() > self._tried[name] + RETRY_S)


def _work(delivery: FileDelivery, task: Callable[[], None]) -> None:
    try:
        task()
    except Stopped:
        pass
    except Exception as error:  # one file must not end a follower that runs for weeks
        log.exception("%s failed", delivery.report.path)
        delivery.report.faults.append(f"{delivery.report.path}: {error!r}")
        if not delivery.report.summary:
            with suppress(Stopped):
                delivery.report_failure(delivery.report.faults[-1])


def _is_one_run(folder: Path) -> bool:
    return folder.suffix.lower() == ".d" or bruker.is_run(folder)


def _runs_below(folder: Path) -> Iterator[Path]:
    """Names choose what is looked at here, since a folder also holds methods, logs and results."""
    for parent, folders, files in os.walk(folder):
        visible = [name for name in (*folders, *files) if not name.startswith((".", "~"))]
        runs = {name for name in visible if name.lower().endswith(_RUN_ENDINGS)}
        folders[:] = set(folders).intersection(visible) - runs
        spectra = [name for name in runs if name.lower().endswith(".dta")]
        if len(spectra) > 1 and len(spectra) == len(runs) and Path(parent) != folder:
            yield Path(parent)  # one spectrum to a file: the folder is the run
        else:
            yield from (Path(parent, name) for name in runs)
