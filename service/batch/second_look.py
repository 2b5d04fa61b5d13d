"""The second look at a run that was searched in batch."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from tqdm import tqdm

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted
from pepstream.service.batch.sources import Source
from pepstream.service.exports.shifts import Survey

MOST_SCANS = 2000  # of a run: some minutes' work, and enough for shares of a few percent
_SHOWN = 6


def look_again(
    source: Source, ms2: int, accepted: Collection[int], proteome: Proteome, settings: Settings, most_scans: int
) -> Survey:
    """`accepted` has the seqs of the identified scans. If more than `most_scans` are not, an even sample is taken."""
    from pepstream.engine.methods import ErrorTolerantSearch  # its kernels take long to load

    search, coverage, findings = ErrorTolerantSearch(proteome, settings), Coverage(), []
    one_in = max(math.ceil((ms2 - len(accepted)) / most_scans), 1)
    sample = islice(((seq, scan) for seq, scan in source.scans() if scan.level == 2), 0, None, one_in)
    with suppress(InputError):  # the search has said why a file ends early
        for seq, scan in tqdm(sample, "second look", math.ceil(ms2 / one_in), leave=False, unit=" scans", disable=None):
            explained = seq in accepted
            if coverage.choose(scan, explained) and (finding := coverage.take(search.read(scan), explained)):
                findings.append(replace(finding, seq=seq))
    return Survey.of(findings, coverage, settings)


def survey_lines(run: str, ms2: int, survey: Survey) -> Iterator[str]:
    """For the summary."""
    scans = survey.coverage.scans
    sample = f"an even sample of {scans:,} of its {ms2:,}" if scans < ms2 else f"its {ms2:,}"
    yield f"Second look at {run}: {counted(len(survey.findings), 'finding')} in {sample} MS2 scans, outside the FDR"
    yield from (f"  {share}" for share in survey.shares)
    for each in survey.shifts[:_SHOWN]:
        if each.shift_da and each.peptides > 1:
            yield f"  {each.name} ({each.shift_da:+.4f} Da): {each.spectra:,} spectra, on {each.sites_text}"
