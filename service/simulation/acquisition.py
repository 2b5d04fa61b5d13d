"""Acquiring runs straight into their analysis, with no service between."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pepstream.adapters.masslists import read_list
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.coisolation.further import search_window
from pepstream.engine.confidence.final import Psm, Report, finalize
from pepstream.engine.confidence.live import Model
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.prior_runs import PriorRuns, summarize_run
from pepstream.engine.results import Decision, Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.service.batch.searching import result_of, search_scans

_NO_PEAKS = np.empty(0), np.empty(0, np.float32)


class Steerable(Protocol):
    """An instrument whose later scans may depend on the decisions that it has received."""

    def scans(self) -> Iterator[Scan]: ...
    def receive(self, decisions: Iterable[Decision]) -> None: ...


@dataclass(frozen=True)
class AcquiredRun:
    """The same MS2 scans, without their peaks, under the live verdicts and under the final ones."""

    live: list[Result]
    final: list[Result]
    report: Report
    decisions: int


class Injections:
    """Runs of one sample on one instrument. As in the service, each starts from what the earlier ones learned.

    The instrument's clock stands still while a scan is analysed, the policies work and a model is trained. So the
    figures do not depend on the machine. `table` is a [feedback] table, whose paths are relative to `folder`.
    """

    def __init__(self, searcher: Searcher, table: Mapping[str, Any], folder: Path = Path()) -> None:
        self._searcher = searcher
        self._policies = PolicyConfig.parse(table, searcher.settings, searcher.proteome, folder, read_list)
        self._summaries: list[bytes] = []
        self._model: Model | None = None

    def acquire(self, instrument: Steerable, keep: Callable[[Result], object] | None = None) -> AcquiredRun:
        """One whole run, and its final pass. `keep` is handed each scan of any level, with its peaks and matches."""
        settings, proteome = self._searcher.settings, self._searcher.proteome
        analysis = RunAnalysis(settings, proteome, prior=PriorRuns.of(self._summaries), model=self._model)
        analysis.steer(self._policies)
        live = []
        for seq, scan in enumerate(instrument.scans(), 1):
            result = result_of(seq, scan, search_scans(self._searcher, [scan])[0] if scan.level == 2 else None)
            result = self._analyse(analysis, result, instrument)
            if keep:
                keep(result)
            if scan.level == 2:
                live.append(replace(result, scan=replace(scan, mz=_NO_PEAKS[0], intensity=_NO_PEAKS[1])))

        psms = [Psm("run", each.seq, each.match, each.scan.rt_s) for each in live if each.match]
        report = finalize(psms, proteome, settings)
        verdicts = {psm.seq: verdict for psm, verdict in zip(psms, report.verdicts, strict=True)}
        final = [replace(each, verdict=verdicts.get(each.seq)) for each in live]
        if self._policies.carries_over:
            self._summaries.append(summarize_run(final))
        self._model = analysis.confidence.model
        return AcquiredRun(live, final, report, analysis.last_decision)

    def _analyse(self, analysis: RunAnalysis, result: Result, instrument: Steerable) -> Result:
        """All that the service does for a scan. Returns its result with the further peptides of its window."""
        decisions = analysis.judge([result])
        if decisions[0]:
            instrument.receive(decisions[0])
        if window := analysis.record([result], decisions)[0]:
            result, further = analysis.add_further(result, search_window(self._searcher, window))
            if further:
                instrument.receive(further)
        job = analysis.confidence.training()
        while analysis.pending:
            if later := analysis.later():
                instrument.receive(later)
        if job:
            analysis.confidence.adopt(job())
        return result
