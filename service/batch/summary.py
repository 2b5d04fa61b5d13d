"""What a batch search tells its user."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

from tqdm import tqdm

from pepstream.engine.search.binning import LOW_RESOLUTION_BIN
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted
from pepstream.service.batch.searching import Outcome
from pepstream.service.exports.identifications import Identifications

log = logging.getLogger(__name__)


class ProgressBar:
    """Counts the scans of all runs, and passes each notice on once, as soon as it is there."""

    def __init__(self, runs: int) -> None:
        self._bar = tqdm(desc="searching", unit=" scans", leave=False, disable=None)
        self._runs = runs
        self._shown: dict[str, tuple[int, int]] = {}  # scans and notices, by run

    def __call__(self, outcome: Outcome) -> None:
        scans, notices = self._shown.get(outcome.run, (0, 0))
        self._shown[outcome.run] = outcome.ms2, len(outcome.notices)
        for notice in outcome.notices[notices:]:
            self._bar.clear()
            log.warning("%s: %s", outcome.run, notice)
        self._bar.set_description(f"searching run {len(self._shown)} of {self._runs}", refresh=False)
        self._bar.update(outcome.ms2 - scans)

    def say(self, activity: str) -> None:
        self._bar.set_description(activity)

    def close(self) -> None:
        self._bar.close()


def run_lines(outcome: Outcome, settings: Settings, accepted: int) -> Iterator[str]:
    """A run's counts, what was chosen for it, and what may need the user's attention."""
    ms2 = outcome.ms2 + outcome.coadded
    yield f"{outcome.run}: {counted(ms2, 'MS2 scan')}, {accepted:,} accepted"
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
    if not ms2:
        yield "  there is nothing to search: check that the conversion kept the MS2 scans"
    if 100 * (accepted + 1) <= outcome.scorings.total():
        yield "  hardly any is identified: check the FASTA, the fixed modifications, the enzyme and the tolerances"
    if outcome.no_analyzer and settings.fragment_bin is None and settings.scoring == "xcorr":
        yield f"  the analyser is not stated: for an ion trap, give --fragment-bin {LOW_RESOLUTION_BIN}"


def summary_lines(found: Identifications, searched: Sequence[tuple[Outcome, Settings]]) -> Iterator[str]:
    report = found.report
    accepted = Counter(psm.run for psm, verdict in zip(found.psms, report.verdicts, strict=True) if verdict.accepted)
    for outcome, settings in searched:
        yield from run_lines(outcome, settings, accepted[outcome.run])
    yield from report.notes
    peptides, proteins = (sum(each.accepted for each in entries) for entries in (report.peptides, report.proteins))
    counts = f"{counted(accepted.total(), 'PSM')}, {counted(peptides, 'peptide')}"
    yield f"Accepted at {100 * found.settings.fdr:g}% FDR: {counts} and {counted(proteins, 'protein group')}"
    if found.settings.chimeric:
        seconds = sum(verdict.second.accepted for verdict in report.verdicts if verdict.second)
        yield f"Second peptides accepted: {seconds:,}"
