"""A search profile: a database and its settings, with all that runs under it share."""

import logging
import time
from collections.abc import Callable

from pepstream.adapters.masslists import read_list
from pepstream.engine.confidence.live import Model
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.second_look.finding import Finding
from pepstream.service.config import Config
from pepstream.service.server.second_look import SecondLook
from pepstream.service.store.reader import RunInfo

log = logging.getLogger(__name__)

FAULT = "a fault in the service, which is in its log"


class Profile:
    def __init__(
        self, name: str, searcher: Searcher, config: Config, on_finding: Callable[[str, Finding], None]
    ) -> None:
        self.name, self.searcher = name, searcher
        self.settings, self.proteome = settings, proteome = searcher.settings, searcher.proteome
        self.plan = PolicyConfig.parse(config.section("feedback"), settings, proteome, config.folder, read_list)
        self.second_look = SecondLook.from_config(config.section("second-look"), proteome, settings, on_finding)
        self.models: dict[str | None, Model] = {}  # by instrument: what its last run learned, for the next to start on

    def search(self, seq: int, scan: Scan) -> Result:
        """Depends on nothing but the scan, so any thread may call it, in any order."""
        if scan.level != 2:
            return Result(seq, scan)
        match, reason, began_s = None, None, time.perf_counter()
        try:
            match = self.searcher.search(scan)
        except Skipped as skipped:
            reason = skipped.reason
        except Exception:  # the scan is stored all the same, and can be searched again from the store
            log.exception("a scan could not be searched")
            reason = FAULT
        return Result(seq, scan, match, None, reason, 1e3 * (time.perf_counter() - began_s))

    def is_cheap(self, scan: Scan) -> bool:
        return scan.level != 2 or self.searcher.is_cheap(scan)

    def differences(self, stored: RunInfo) -> list[str]:
        """What a stored run was searched with that this profile does not have."""
        own = self.settings.to_dict()
        changed = [f"{key} = {value}" for key, value in stored.settings.items() if own.get(key, value) != value]
        return changed + [f"another database ({', '.join(stored.fasta_files)})"] * (
            stored.fasta_digest != self.proteome.digest
        )
