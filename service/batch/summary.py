"""What a batch search tells its user."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from pepstream.engine.text.wording import counted
from pepstream.service.batch.searching import SearchedRun
from pepstream.service.exports.record import accepted_counts, accepted_text
from pepstream.service.exports.subject import Subject

log = logging.getLogger(__name__)


class ProgressBar:
    """Counts the scans of all runs, and passes each alert on once, as soon as it is there."""

    def __init__(self, runs: int) -> None:
        self._bar = tqdm(desc="searching", unit=" scans", leave=False, disable=None)
        self._runs = runs
        self._shown: dict[str, tuple[int, int]] = {}  # scans and alerts, by run

    def __call__(self, searched: SearchedRun) -> None:
        scans, alerts = self._shown.get(searched.run, (0, 0))
        self._shown[searched.run] = searched.ms2, len(searched.alerts)
        for alert in list(searched.alerts.values())[alerts:]:
            self._bar.clear()
            log.warning("%s: %s", searched.run, alert)
        self._bar.set_description(f"searching run {len(self._shown)} of {self._runs}", refresh=False)
        self._bar.update(searched.ms2 - scans)

    def say(self, activity: str) -> None:
        self._bar.set_description(activity)

    def close(self) -> None:
        self._bar.close()


def run_lines(searched: SearchedRun, accepted: int) -> Iterator[str]:
    """A run's counts, what was chosen for it, and what may need the user's attention."""
    settings, ms2 = searched.settings, searched.ms2 + searched.coadded
    yield f"{searched.run}: {counted(ms2, 'MS2 scan')}, {accepted:,} accepted"
    if searched.coadded:
        yield f"  {searched.coadded:,} added to an earlier scan of their precursor"
    if settings.scoring == "xcorr":
        for scoring, count in searched.scorings.most_common():
            yield f"  {count:,} scored by {scoring}"
    elif searched.scorings:
        yield f"  {searched.scorings.total():,} scored as in 1994: average masses, unit bins"
    for reason, count in searched.skipped.most_common():
        yield f"  {count:,} skipped: {reason}"
    if searched.profile:
        yield f"  {searched.profile:,} were in profile mode, and were centroided here"
    if searched.multiplexed and (settings.chimeric is False or settings.scoring != "xcorr"):
        cause = "--chimeric is off" if settings.scoring == "xcorr" else f"--scoring is {settings.scoring}"
        yield f"  {searched.multiplexed:,} have further precursors, which were not searched: {cause}"
    if searched.ms1 and searched.without_ms1 and settings.chimeric is not False and settings.scoring == "xcorr":
        yield f"  {searched.without_ms1:,} follow no usable MS1 scan, so their co-isolated ions are unknown"
    if not ms2:
        yield "  there is nothing to search: check that the conversion kept the MS2 scans"
    yield from (f"  {line}" for line in _setting_lines(searched, accepted))


def _setting_lines(searched: SearchedRun, accepted: int) -> Iterator[str]:
    """What the scans showed of the settings. Without that, nothing is known of why a search failed."""
    failed = 100 * (accepted + 1) <= searched.scorings.total()
    inspection = searched.setup and searched.setup.inspection
    chosen = searched.setup and searched.setup.origins["fasta"].source == "inferred"
    if inspection and chosen:
        fits = inspection.outcome in ("fits", "better")
        why = "which fits as well as any" if fits else "only because it comes first"
        yield f"searched with {inspection.database}, {why}"
    if failed and "dia" in searched.alerts:
        yield "hardly any is identified, since the run is DIA"
    elif inspection and inspection.outcome != "not_inspected":
        if failed or chosen or inspection.contradictions or inspection.outcome in ("better", "nothing_fits"):
            summary, *findings = inspection.lines()
            yield from ("hardly any is identified. " * failed + summary, *findings)
    elif failed:
        yield "hardly any is identified: `pepstream inspect` tells which settings and which database fit the scans"


def _quantity_lines(subject: Subject, run: str) -> Iterator[str]:
    measured, rows = subject.found.quantities[run], subject.found.amounts.runs[run].rows
    areas = rows["area"][np.isnan(rows["transfer_q"])]
    if with_area := np.count_nonzero(~np.isnan(areas)):
        yield f"{with_area:,} of {counted(len(areas), 'accepted precursor')} with an area"
    if label := measured.label:
        corrected = ", and the proteins' sums are corrected for impurities" * bool(subject.options["impurities"])
        yield f"{label.name} reporter ions are from the MS{measured.reporter_level} scans{corrected}"
    yield from measured.notes


def summary_lines(subject: Subject, runs: Sequence[SearchedRun]) -> Iterator[str]:
    found = subject.found
    for searched in runs:
        verdicts = found.judgement.verdicts[searched.run]
        yield from run_lines(searched, int((verdicts.accepted & ~verdicts.further).sum()))
        yield from (f"  {line}" for line in _quantity_lines(subject, searched.run))
    yield from (*subject.notes, *found.amounts.notes)
    yield f"Accepted at {100 * found.settings.fdr:g}% FDR: {accepted_text(found)}"
    if found.settings.chimeric or any(each.further.any() for each in found.judgement.verdicts.values()):
        yield f"Second peptides accepted: {accepted_counts(found)['coisolated']:,}"
