"""Taking up changed files while the service runs: the config with what it names, and the keys."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path

from pepstream.adapters.keys import ALLOWED_FOLDER, SERVICE_FILE, TOKEN_FILE, ServiceKeys
from pepstream.engine.errors import InputError
from pepstream.service.config import Stamp, stamps
from pepstream.service.monitoring.alerts import AlertSink
from pepstream.service.server.options import Configuration

log = logging.getLogger(__name__)

_READ_AT_START = ("alerts", "notifications", "quality")  # as is [service]


class _Watch:
    """Tells when files have changed and come to rest, so that none is read while it is being copied."""

    def __init__(self, read: dict[Path, Stamp]) -> None:
        self.read = self._seen = read
        self.is_asked = False

    async def is_due(self, paths: Callable[[], Iterable[Path]]) -> bool:
        seen, self._seen = self._seen, await asyncio.to_thread(lambda: stamps(paths()))
        if seen != self._seen or (seen == self.read and not self.is_asked):
            return False
        self.read, self.is_asked = seen, False
        return True


class Problems:
    """What could not be taken up, by subject. It is one alert, which lasts until all of it is mended."""

    def __init__(self, alerts: AlertSink) -> None:
        self._alerts = alerts
        self._said: dict[str, str | None] = {}

    def set(self, subject: str, problem: str | None) -> None:
        if problem and "config_refused" in self._alerts.active:  # else the alert is logged
            log.warning("%s", problem)
        self._said[subject] = problem
        self._alerts.set("config_refused", " ".join(filter(None, self._said.values())) or None)


class ConfigReloader:
    """`read` gives the config as it is now, and `take_up` puts it in force. Either may raise."""

    def __init__(
        self,
        first: Configuration,
        read: Callable[[], Configuration],
        take_up: Callable[[Configuration], Awaitable[None]],
        problems: Problems,
    ) -> None:
        self.watch = _Watch(dict(first.files))
        self._first, self._read, self._take_up, self._problems = first, read, take_up, problems
        self._paths = list(first.files)

    async def look(self) -> None:
        """Call about once a second."""
        if not await self.watch.is_due(lambda: self._paths):
            return
        try:
            read = await asyncio.to_thread(self._read)
            self._paths = list(read.files)
            if any(self.watch.read.get(path, ()) != stamp for path, stamp in read.files.items()):
                self.watch.is_asked = True  # it names a further file, which must come to rest too
                return
            self.watch.read = dict(read.files)
            await self._take_up(read)
        except Exception as error:
            self._problems.set("config", f"The changed config is not used, and the last one stays: {_cause(error)}.")
            return
        log.info("the config was read again: new runs choose from %s", ", ".join(read.profiles))
        tables = [name for name in _READ_AT_START if read.config.section(name) != self._first.config.section(name)]
        tables = [f"[{name}]" for name in tables + ["service"] * (read.service != self._first.service)]
        self._problems.set("config", f"The changes to {', '.join(tables)} need a restart." if tables else None)


class KeyReloader:
    """`admit` is given the clients that are allowed now."""

    def __init__(
        self, folder: Path, keys: ServiceKeys, admit: Callable[[dict[bytes, str]], None], problems: Problems
    ) -> None:
        self.watch = _Watch({})
        self._folder, self._keys, self._admit, self._problems = folder, keys, admit, problems
        self._clients = keys.clients

    async def look(self) -> None:
        """Call about once a second."""
        if not await self.watch.is_due(self._paths):
            return
        try:
            keys = await asyncio.to_thread(ServiceKeys.load, self._folder)
        except Exception as error:
            self._problems.set("keys", f"The changed keys are not used, and the last ones stay: {_cause(error)}.")
            return
        if keys.clients != self._clients:
            self._clients = keys.clients
            self._admit(keys.clients)
            log.info("the keys were read again; allowed to connect: %s", ", ".join(keys.clients.values()) or "nobody")
        is_same = (keys.secret, keys.token) == (self._keys.secret, self._keys.token)
        self._problems.set("keys", None if is_same else f"A new {SERVICE_FILE} or {TOKEN_FILE} needs a restart.")

    def _paths(self) -> list[Path]:
        return [self._folder / SERVICE_FILE, self._folder / TOKEN_FILE, *self._folder.glob(f"{ALLOWED_FOLDER}/*.pub")]


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if not isinstance(error, InputError):
        log.error("changed files could not be taken up", exc_info=error)
    return str(error).rstrip(".")
