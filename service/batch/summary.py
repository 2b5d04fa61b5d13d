"""What a batch search tells its user."""

from collections import Counter
from collections.abc import Iterator, Sequence

from pepstream.engine.search.binning import LOW_RESOLUTION_BIN
from pepstream.engine.settings import Settings
from pepstream.service.batch.searching import Outcome
from pepstream.service.exports.identifications import Identifications


def run_lines(outcome: Outcome, settings: Settings, accepted: int) -> Iterator[str]:
    """A run's counts, what was chosen for it, and what may need the user's attention."""
    ms2 = outcome.ms2 + outcome.coadded
    yield f"{outcome.run}: {ms2:,} MS2 scans, {accepted:,} accepted"
    if outcome.coadded:
        yield f"  {outcome.coadded:,} added to an earlier scan of their precursor"
    if settings.scoring == "xcorr":
        for scoring, count in outcome.scorings.most_common():
            yield f"  {count:,} scored by {scoring}"
    elif outcome.scorings:
        yield f"  {outcome.scorings.total():,} scored as in 1994: average masses, unit bins"
    for reason, count in outcome.skipped.most_common():
        yield f"  {count:,} skipped: {reason}"
    if outcome.profile:
        yield f"  {outcome.profile:,} were in profile mode, and were centroided here"
    if outcome.no_analyzer and settings.fragment_bin is None and settings.scoring == "xcorr":
        yield f"  the analyser is not stated: for an ion trap, give --fragment-bin {LOW_RESOLUTION_BIN}"


def summary_lines(found: Identifications, searched: Sequence[tuple[Outcome, Settings]]) -> Iterator[str]:
    report = found.report
    accepted = Counter(psm.run for psm, verdict in zip(found.psms, report.verdicts, strict=True) if verdict.accepted)
    for outcome, settings in searched:
        yield from run_lines(outcome, settings, accepted[outcome.run])
    yield from report.notes
    peptides, proteins = (sum(each.accepted for each in entries) for entries in (report.peptides, report.proteins))
    counts = f"{accepted.total():,} PSMs, {peptides:,} peptides and {proteins:,} protein groups"
    yield f"Accepted at {100 * found.settings.fdr:g}% FDR: {counts}"
    if found.settings.chimeric:
        seconds = sum(verdict.second.accepted for verdict in report.verdicts if verdict.second)
        yield f"Second peptides accepted: {seconds:,}"
