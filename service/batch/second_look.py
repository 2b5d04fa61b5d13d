"""The second look at a run that was searched in batch."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.settings import Settings
from pepstream.service.exports.shifts import Survey

MOST_SCANS = 2000  # of a run: some minutes' work, and enough for shares of a few percent


def look_again(
    scans: Iterable[tuple[int, Scan]],
    identified: Mapping[int, bool],
    proteome: Proteome,
    settings: Settings,
    most_scans: int = MOST_SCANS,
    advance: Callable[[], object] = lambda: None,
) -> Survey:
    """`identified` has each MS2 scan's seq. Of a run with more than `most_scans` others, an even sample is taken."""
    from pepstream.engine.methods import ErrorTolerantSearch  # its kernels take long to load

    search, coverage, findings = ErrorTolerantSearch(proteome, settings), Coverage(), []
    one_in = max(math.ceil(sum(not each for each in identified.values()) / most_scans), 1)
    sample = set(sorted(identified)[::one_in])
    with suppress(InputError):  # the search has said why a file ends early
        for seq, scan in scans:
            result = Result(seq, scan)
            if seq in sample and coverage.choose(result, identified[seq]):
                if finding := coverage.take(search.read(scan), identified[seq]):
                    findings.append(replace(finding, seq=seq))
                advance()
    return Survey.of(findings, coverage, settings)
