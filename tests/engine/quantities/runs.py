"""Whole runs, searched and quantified."""

from pepstream.adapters.virtual.instrument import Instrument, Method
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.batch.searching import result_of, search_scans


def searched(searcher, runs):
    """Each run's quantities under one FDR, and the report."""
    psms, quantifiers = [], [Quantifier(searcher.settings) for _ in runs]
    for run, scans in enumerate(runs):
        for seq, scan in enumerate(scans, 1):
            result = result_of(seq, scan, search_scans(searcher, [scan])[0] if scan.level == 2 else None)
            quantifiers[run].add(result)
            if result.match:
                psms.append(Psm(str(run), seq, result.match, scan.rt_s))
    report = finalize(psms, searcher.proteome, searcher.settings)
    judged = list(zip(psms, report.verdicts, strict=True))
    return [
        quantifier.final((psm.seq, psm.match, verdict) for psm, verdict in judged if psm.run == str(run))
        for run, quantifier in enumerate(quantifiers)
    ], report


def fold_changes(minutes, seed):
    """The ratios of the precursors and of the proteins between two injections, the second with three times as much."""
    proteome = make_proteome(minutes)
    samples = [Sample(proteome, minutes, seed, load=load) for load in (1, 3)]
    runs = [Instrument(sample, Method(top_n=10), seed=10 * seed + k).scans() for k, sample in enumerate(samples)]
    (low, high), report = searched(Searcher(proteome, Settings.parse({}), None), runs)
    before = {(each.proforma, each.charge): each.area for each in low.precursors}
    pairs = [(before.get((each.proforma, each.charge)), each.area) for each in high.precursors]
    peptides = [() if each.decoy else each.peptides for each in report.proteins]
    groups = zip(report.proteins, low.of_unique(peptides), high.of_unique(peptides), strict=True)
    return [b / a for a, b in pairs if a and b], [
        b.area / a.area for group, a, b in groups if group.accepted and a.area and b.area
    ]
