"""Real runs, with their MS1 scans, taken through the live analysis and the final pass."""

from dataclasses import dataclass
from functools import cache

from pepstream.adapters.readers import read_scans, run_name
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.coisolation.further import search_window
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.confidence.inference import peptide_key
from pepstream.engine.results import further_psms
from pepstream.service.batch.searching import result_of, search_scans


@dataclass
class Accepted:
    """Matches, but for `final_peptides`. A live error rate is held run by run, and the final one over all runs."""

    live_peptides: list  # of each run, so one that two runs have stands twice
    live_pooled: list
    live_further: list
    final_peptides: list
    final_further: list


@cache
def scans_of(path):
    return sorted(read_scans(path), key=lambda scan: scan.rt_s)


def analyse(scans, searcher, settings):
    """The whole results of a run that starts knowing nothing, and adopts each model at once."""
    analysis = RunAnalysis(settings, searcher.proteome)
    for seq, scan in enumerate(scans, 1):
        result = result_of(seq, scan, search_scans(searcher, [scan])[0] if scan.level == 2 else None)
        (window,) = analysis.record([result], analysis.judge([result]))
        yield analysis.add_further(result, search_window(searcher, window))[0] if window else result
        if job := analysis.confidence.training():
            analysis.confidence.adopt(job())


def accepted(paths, searcher, settings):
    psms, live = [], []
    for path in paths:
        for result in analyse(scans_of(path), searcher, settings):
            if result.match:
                psms.append(Psm(run_name(path), result.seq, result.match, result.scan.rt_s))
                live.append(result.verdict)
    report = finalize(psms, {}, settings)

    def further(verdicts):
        pairs = (pair for psm, each in zip(psms, verdicts, strict=True) for pair in further_psms(psm.match, each))
        return [match for match, verdict in pairs if verdict.accepted]

    by_run = {
        (psm.run, peptide_key(match)): match
        for psm, first in zip(psms, live, strict=True)
        for match, verdict in [(psm.match, first), *further_psms(psm.match, first)]
        if verdict.accepted
    }
    pooled = {key: match for (_, key), match in by_run.items()}
    final_peptides = [each for each in report.peptides if each.accepted]
    return Accepted([*by_run.values()], [*pooled.values()], further(live), final_peptides, further(report.verdicts))
