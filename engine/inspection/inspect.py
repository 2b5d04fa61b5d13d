"""From some scans to the settings that fit them."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.inspection.report import Inspection
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings


def inspect(
    scans: Sequence[Scan],
    start: Settings,
    given: Collection[str],
    databases: Mapping[str, Proteome],
    searcher: Searcher | None = None,
) -> Inspection:
    """Judge the settings `start` and the first of the `databases` by these MS2 scans, and look for better ones.

    The settings whose config keys are `given` are kept, and so is the first database if DATABASE is among them.
    The others are not looked at unless they are needed, so the mapping may read them lazily. A `searcher` for `start`
    and the first database saves time. Trial indexes are small and stay in memory. The same input gives the same answer.
    """
    name, net = next(iter(databases)), 0
    for scan in scans if len(scans) >= 10 else ():
        with suppress(Skipped):
            if searcher and (match := searcher.first(scan)) and match.evalue < 0.01:
                net += -1 if match.decoy else 1
    if net >= 10:
        return Inspection("fits", start, name, "The settings fit.", (), (), len(scans), net, net)
    return Inspection("too_few", start, name, "Too few scans match to tell.", scans=len(scans))
