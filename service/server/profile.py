"""A search profile: a database and its settings, with all that runs under it share."""

import logging
import time
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path

from pepstream.adapters.masslists import read_list
from pepstream.adapters.protocol import ProtocolError
from pepstream.engine.confidence.live import Model
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from pepstream.service.config import Config
from pepstream.service.server.databases import Database
from pepstream.service.server.options import ProfileOptions
from pepstream.service.server.second_look import Listener, SecondLook, SecondLookOptions
from pepstream.service.store.reader import PeaksRemoved, RunInfo

log = logging.getLogger(__name__)

FAULT = "a fault in the service, which is in its log"
_SEARCH = attrgetter("name", "settings", "proteome.digest")


def searched(searcher: Searcher, seq: int, scan: Scan) -> Result:
    """Depends on nothing but the scan, so any thread may call it, in any order."""
    if scan.level != 2:
        return Result(seq, scan)
    match, reason, began_s = None, None, time.perf_counter()
    try:
        match = searcher.search(scan)
    except Skipped as skipped:
        reason = skipped.reason
    except Exception:  # the scan is stored all the same, and can be searched again from the store
        log.exception("a scan could not be searched")
        reason = FAULT
    return Result(seq, scan, match, None, reason, 1e3 * (time.perf_counter() - began_s))


class Profile:
    def __init__(
        self,
        name: str,
        searcher: Searcher,
        config: Config,
        listener: Listener,
        database: Database,
        options: ProfileOptions | None,
    ) -> None:
        """`options` is None for a searcher that the service was handed, and cannot make again."""
        self.name, self.searcher, self.config, self.database, self.options = name, searcher, config, database, options
        self.search = partial(searched, searcher)
        if searcher.warning:
            log.warning("profile %s: %s", name, searcher.warning)
        self.settings, self.proteome = settings, proteome = searcher.settings, searcher.proteome
        self.policies = PolicyConfig.parse(config.section("feedback"), settings, proteome, config.folder, read_list)
        looking = SecondLookOptions.parse(config.section("second-look"))
        self.second_look = SecondLook(proteome, settings, listener, looking) if looking.enabled else None
        self.models: dict[str | None, Model] = {}  # by instrument: what its last run learned, for the next to start on

    @property
    def fasta(self) -> tuple[Path, ...]:
        return self.options.fasta if self.options else ()

    @property
    def cache_dir(self) -> Path | None:
        return self.options.cache_dir if self.options else None

    @property
    def infers(self) -> bool:
        """Whether its runs may move to other settings."""
        return self.options is not None and self.settings.infer

    def searches_like(self, other: "Profile") -> bool:
        return _SEARCH(self) == _SEARCH(other)

    def close(self) -> None:
        if self.second_look:
            self.second_look.close()

    def is_cheap(self, scan: Scan) -> bool:
        return scan.level != 2 or self.searcher.is_cheap(scan)

    def settings_for(self, stored: RunInfo | None) -> Settings:
        """A run that was begun with `chimeric` off, which was once the default, stays so where it is now auto."""
        stays_off = stored and self.settings.chimeric is None and stored.settings.get("chimeric") is False
        return replace(self.settings, chimeric=False) if stays_off else self.settings

    def require_same(self, stored: RunInfo) -> None:
        """A run goes on only under the settings and the database that it was begun with."""
        own = self.settings_for(stored).to_dict()
        del own["infer"]  # it changes no match
        changed = [f"{key} = {value}" for key, value in stored.settings.items() if own.get(key, value) != value]
        if stored.fasta_digest != self.proteome.digest:
            changed.append(f"another database ({', '.join(stored.fasta_files)})")
        if changed:
            cause = f"the run is stored with other settings than the service has now ({'; '.join(changed)})"
            raise ProtocolError("conflict", f"{cause}: close it, or give a new run's name")
        if stored.peaks_removed:
            raise ProtocolError("conflict", f"{PeaksRemoved(stored.name)}, so it takes no scans: give a new run's name")
