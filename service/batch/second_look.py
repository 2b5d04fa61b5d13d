"""The second look at a run that was searched in batch."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

from tqdm import tqdm

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted
from pepstream.service.batch.searching import SearchedRun
from pepstream.service.batch.sources import Source
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.shifts import Survey

MOST_SCANS = 2000  # of a run: some minutes' work, and enough for shares of a few percent
_SHOWN = 6


def look_again(
    sources: Sequence[Source], runs: Sequence[SearchedRun], found: FinalResults, most_scans: int = MOST_SCANS
) -> dict[str, Survey]:
    """By run. If one has more than `most_scans` unidentified scans, an even sample is taken."""
    from pepstream.engine.methods import ErrorTolerantSearch  # its kernels take long to load

    @lru_cache(1)
    def search_for(fasta: tuple[Path, ...], settings: Settings) -> ErrorTolerantSearch:
        return ErrorTolerantSearch(Proteome.read(fasta, settings.fasta_decoys), settings)

    surveys = {}
    for source, run in zip(sources, runs, strict=True):
        assert run.setup
        accepted = {psm.seq for psm, verdict in found.judged(run.run) if verdict.accepted}
        read = search_for(tuple(run.setup.fasta), run.settings).read
        surveys[run.run] = Survey.of(*_look(source, run.ms2, accepted, read, most_scans), run.settings)
    return surveys


def _look(
    source: Source, ms2: int, accepted: Collection[int], read: Callable[[Scan], Finding | None], most_scans: int
) -> tuple[list[Finding], Coverage]:
    coverage, findings = Coverage(), []
    one_in = max(math.ceil((ms2 - len(accepted)) / most_scans), 1)
    sample = islice(((seq, scan) for seq, scan in source.scans() if scan.level == 2), 0, None, one_in)
    with suppress(InputError):  # the search has said why a file ends early
        for seq, scan in tqdm(sample, "second look", math.ceil(ms2 / one_in), leave=False, unit=" scans", disable=None):
            explained = seq in accepted
            if coverage.choose(scan, explained) and (finding := coverage.take(read(scan), explained)):
                findings.append(replace(finding, seq=seq))
    return findings, coverage


def survey_lines(run: SearchedRun, survey: Survey) -> Iterator[str]:
    """For the summary."""
    scans, ms2 = survey.coverage.scans, run.ms2
    sample = f"an even sample of {scans:,} of its {ms2:,}" if scans < ms2 else f"its {ms2:,}"
    found = counted(len(survey.findings), "finding")
    yield f"Second look at {run.run}: {found} in {sample} MS2 scans, outside the FDR"
    yield from (f"  {share}" for share in survey.shares)
    for each in survey.shifts[:_SHOWN]:
        if each.shift_da and each.peptides > 1:
            yield f"  {each.name} ({each.shift_da:+.4f} Da): {each.spectra:,} spectra, on {each.sites_text}"
