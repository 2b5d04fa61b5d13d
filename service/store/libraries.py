"""What a stored run adds to a library."""

import math
from statistics import median

import numpy as np

from pepstream.engine.errors import InputError
from pepstream.engine.library.library import Entry, Library
from pepstream.engine.library.merging import Source
from pepstream.engine.results import Match, further_psms
from pepstream.engine.settings import Settings
from pepstream.service.store.measuring import final_quantities
from pepstream.service.store.reader import Store


def source_of(store: Store, run: str) -> Source:
    """The precursors that passed its final pass, decoys too. Each is at its apex, or else at its MS2 scans' time."""
    info = store.run(run)
    if not info.closed:
        raise InputError(f"run {run!r} is not closed, so it has no final results to make a library of")
    verdicts, fdr, timed = store.verdicts(run), Settings.parse(info.settings).fdr, False
    found: dict[tuple[str, int], list[tuple[Match, float]]] = {}
    unidentified = []
    for result in store.results(run, peaks=False):
        rt_s, precursor, verdict = result.scan.rt_s, result.scan.precursor, verdicts.get(result.seq)
        if result.scan.level != 2 or rt_s is None or precursor is None:
            continue
        timed = True
        psms = [(result.match, verdict), *further_psms(result.match, verdict)] if result.match and verdict else []
        passed = [match for match, own in psms if own.accepted or (match.decoy and own.q_value <= fdr)]
        for match in passed:
            found.setdefault((match.proforma, match.charge), []).append((match, rt_s))
        if not passed:
            unidentified.append((precursor.mz, precursor.charge or 0, rt_s))
    if not timed:
        raise InputError(f"run {run!r} has no MS2 scans with retention times")
    peaks = {(each.proforma, each.charge): each for each in final_quantities(store, info).precursors}
    entries = []
    for key, psms_of in found.items():
        peak, count, match = peaks.get(key), len(psms_of), psms_of[0][0]
        apex_s = (peak and peak.apex_s) or median(rt_s for _, rt_s in psms_of)
        entries.append(Entry(*key, match.mass_da, apex_s, (peak and peak.area) or math.nan, count, count, match.decoy))
    origin = f"instrument {info.instrument}"
    return Source(f"run {run!r}", Library.of(entries), True, origin, np.array(unidentified).reshape(-1, 3))
