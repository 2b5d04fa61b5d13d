"""What was identified in some runs, held against what the instrument knows."""

from collections import Counter, defaultdict
from collections.abc import Set
from typing import Any

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument, Truth
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.service.simulation.acquisition import AcquiredRun

# An MS3 quantifies its peptide with this many of its reporter ions (100 in each of six channels), if they are the most.
_REPORTER_IONS, _PURITY = 600, 0.5


class Scorecard:
    """Sums over runs. A peptide is true if the scan held it; a protein, if it was accepted and has such a peptide."""

    def __init__(self, targets: Set[str] = frozenset()) -> None:
        self.found_s: dict[str, float] = {}  # for each true protein, the instrument time until its first peptide
        self.instrument_s = 0.0
        self._peptides: dict[str, set[str]] = defaultdict(set)  # by protein
        self._all_peptides: set[str] = set()
        self._false_proteins: set[str] = set()
        self._quantified: set[str] = set()
        self._proteins_by_run: list[int] = []
        self._counts: Counter[str] = Counter()
        self._ms3_s = 0.0
        self._targets = targets

    def add(self, instrument: Instrument, run: AcquiredRun) -> None:
        """Count the sample's next run."""
        truth, accepted = instrument.truth, [result for result in run.final if result.identified]
        true = {r.seq: r.match.peptide for r in accepted if r.match and _place(r.match.peptide, truth[r.seq]) >= 0}
        first_s = {true[r.seq]: r.scan.rt_s or 0.0 for r in reversed(accepted) if r.seq in true}
        ms3 = [each for each in truth.values() if each.level == 3]
        quantified = {true[each.parent] for each in ms3 if each.parent in true and _quantifies(each, true[each.parent])}
        for group in run.report.proteins:
            name, peptides = group.proteins[0], first_s.keys() & group.peptides
            if group.accepted and peptides:
                self.found_s.setdefault(name, self.instrument_s + min(map(first_s.__getitem__, peptides)))
                self._peptides[name] |= peptides
                if peptides & quantified:
                    self._quantified.add(name)
            elif group.accepted:
                self._false_proteins.add(name)
        self._all_peptides.update(first_s)
        self._proteins_by_run.append(len(self.found_s))
        self._ms3_s += sum(each.duration_s for each in ms3)
        self.instrument_s += instrument.sample.duration_s
        self._counts.update(ms2=len(truth) - len(ms3), ms3=len(ms3), psms=len(true))
        self._count_drivers(run, truth)
        self._count_targets(instrument, first_s.keys())

    def figures(self) -> dict[str, Any]:
        counts = self._counts
        figures = {
            "proteins": len(self.found_s),
            "peptides": len(self._all_peptides),
            **{key: counts[key] for key in ("ms2", "psms", "decisions", "drivers", "false_drivers")},
            "proteins_with_two_peptides": sum(len(peptides) > 1 for peptides in self._peptides.values()),
            "false_proteins": len(self._false_proteins - self.found_s.keys()),
            "proteins_by_run": self._proteins_by_run,
            "instrument_s": self.instrument_s,
        }
        if counts["ms3"]:
            figures |= {"ms3": counts["ms3"], "ms3_s": round(self._ms3_s, 1), "quantified": len(self._quantified)}
        return figures | {key: count for key, count in counts.items() if key.startswith("targets")}

    def _count_drivers(self, run: AcquiredRun, truth: dict[int, Truth]) -> None:
        """Each peptide that was accepted live counts once: its first match is what the policies acted on."""
        decisions = run.decisions
        firsts = {r.match.peptide: r.seq for r in reversed(run.live) if decisions and r.match and r.identified}
        false = sum(_place(peptide, truth[seq]) < 0 for peptide, seq in firsts.items())
        self._counts.update(decisions=decisions, drivers=len(firsts), false_drivers=false)

    def _count_targets(self, instrument: Instrument, identified: Set[str]) -> None:
        """Detectable is a target whose charge could be read in at least one MS1 scan."""
        if not self._targets:
            return
        ions, peptides = instrument.source.ions, instrument.sample.peptides
        plain = (ions.shift_da == 0) & (ions.charge > 1)
        seen = {peptides[ions.peptide[ion]] for ion in np.flatnonzero(plain & (instrument.times_readable > 0))}
        sampled = {peptides[ions.peptide[each.selected]] for each in instrument.truth.values() if plain[each.selected]}
        self._counts.update(
            targets=len(self._targets),
            targets_detectable=len(self._targets & seen),
            targets_sampled=len(self._targets & sampled),
            targets_identified=len(self._targets & identified),
        )


def _place(peptide: str, truth: Truth) -> int:
    """Where the peptide stands among those that the scan held, I and L taken as one; -1 if it was not there."""
    held = [fold_isoleucine(each) for each in truth.peptides]
    return held.index(key) if (key := fold_isoleucine(peptide)) in held else -1


def _quantifies(ms3: Truth, peptide: str) -> bool:
    own = ms3.signal[_place(peptide, ms3)]
    return own >= _REPORTER_IONS and own >= _PURITY * sum(ms3.signal)
