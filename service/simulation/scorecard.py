"""What was identified in some runs, held against what the instrument knows."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Set
from typing import Any

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument, Truth
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Result, further_psms
from pepstream.service.simulation.acquisition import AcquiredRun

# An MS3 quantifies its peptide with this many of its reporter ions (100 in each of six channels), if they are the most.
_REPORTER_IONS, _PURITY = 600, 0.5


class Scorecard:
    """Sums over runs. A peptide is true if the scan held it; a protein, if it was accepted and has such a peptide.

    A scan's further peptides count like its first.
    """

    def __init__(self, proteome: Proteome, targets: Set[str] = frozenset()) -> None:
        self.found_s: dict[str, float] = {}  # for each true protein, the instrument time until its first peptide
        self.instrument_s = 0.0
        self._peptides: dict[str, set[str]] = defaultdict(set)  # by protein
        self._peptides_by_run: list[set[str]] = []
        self._false_proteins: set[str] = set()
        self._quantified: set[str] = set()
        self._proteins_by_run: list[int] = []
        self._counts: Counter[str] = Counter()
        self._entrapped = {"peptides": 0.0, "proteins": 0.0}  # the false ones that entrapment estimates
        self._ms3_s = 0.0
        self._proteome, self._targets = proteome, targets

    def add(self, instrument: Instrument, run: AcquiredRun) -> None:
        """Count the sample's next run."""
        truth, accepted = instrument.truth, list(_accepted(run.final))
        true = [(result, peptide) for result, peptide in accepted if _place(peptide, truth[result.seq]) >= 0]
        first_s = {fold_isoleucine(peptide): result.scan.rt_s or 0.0 for result, peptide in reversed(true)}
        listed = {fold_isoleucine(each.peptide) for each in run.report.peptides if each.accepted}
        ms3 = [each for each in truth.values() if each.level == 3]
        firsts = {result.seq: peptide for result, peptide in reversed(true)}
        quantified = {
            fold_isoleucine(firsts[each.parent])
            for each in ms3
            if each.parent in firsts and _quantifies(each, firsts[each.parent])
        }
        for group in run.report.proteins:
            name, peptides = group.proteins[0], {*map(fold_isoleucine, group.peptides)} & first_s.keys()
            if group.accepted and peptides:
                self.found_s.setdefault(name, self.instrument_s + min(map(first_s.__getitem__, peptides)))
                self._peptides[name] |= peptides
                if peptides & quantified:
                    self._quantified.add(name)
            elif group.accepted:
                self._false_proteins.add(name)
                self._counts.update(false_groups=1)
        self._peptides_by_run.append(listed & first_s.keys())
        self._proteins_by_run.append(len(self.found_s))
        self._ms3_s += sum(each.duration_s for each in ms3)
        self.instrument_s += instrument.sample.duration_s
        self._counts.update(ms2=len(truth) - len(ms3), ms3=len(ms3), psms=len(true), accepted_psms=len(accepted))
        self._counts.update(false_peptides=len(listed - first_s.keys()), accepted_peptides=len(listed))
        self._count_entrapment(run, instrument.sample.abundance.keys())
        self._count_drivers(run, truth)
        self._count_targets(instrument, first_s.keys())

    def figures(self) -> dict[str, Any]:
        """By the names that `simulate --json` prints."""
        counts, (first, *later) = self._counts, self._peptides_by_run
        figures = {
            "proteins": len(self.found_s),
            "peptides": len(first.union(*later)),
            **{key: counts[key] for key in ("ms2", "psms", "decisions", "drivers", "false_drivers")},
            "proteins_with_two_peptides": sum(len(peptides) > 1 for peptides in self._peptides.values()),
            "false_proteins": len(self._false_proteins - self.found_s.keys()),
            "proteins_by_run": self._proteins_by_run,
            "peptides_by_run": [len(each) for each in self._peptides_by_run],
            "repeated_by_run": [_share(len(first & each), len(first)) for each in later],
            "false_driver_share": _share(counts["false_drivers"], counts["drivers"]),
            "psm_fdp": _share(counts["accepted_psms"] - counts["psms"], counts["accepted_psms"]),
            "peptide_fdp": _share(counts["false_peptides"], counts["accepted_peptides"]),
            "protein_fdp": _share(counts["false_groups"], counts["accepted_groups"]),
            "peptide_entrapment": _share(self._entrapped["peptides"], counts["accepted_peptides"]),
            "protein_entrapment": _share(self._entrapped["proteins"], counts["accepted_groups"]),
            "instrument_s": self.instrument_s,
        }
        if counts["ms3"]:
            figures |= {"ms3": counts["ms3"], "ms3_s": round(self._ms3_s, 1), "quantified": len(self._quantified)}
        return figures | {key: count for key, count in counts.items() if key.startswith("targets")}

    def _count_entrapment(self, run: AcquiredRun, present: Set[str]) -> None:
        """The proteins that the sample lacks are the entrapment. False matches fall on all proteins alike."""
        sizes = {name: len(protein.sequence) for name, protein in self._proteome.items()}
        absent = sum(size for name, size in sizes.items() if name not in present)
        weight = sum(sizes.values()) / absent if absent else 0.0
        groups = [each for each in run.report.proteins if each.accepted]
        peptides = [each for each in run.report.peptides if each.accepted]
        self._entrapped["peptides"] += weight * sum(present.isdisjoint(each.proteins) for each in peptides)
        self._entrapped["proteins"] += weight * sum(present.isdisjoint(each.proteins) for each in groups)
        self._counts.update(accepted_groups=len(groups))

    def _count_drivers(self, run: AcquiredRun, truth: dict[int, Truth]) -> None:
        """Each peptide that was accepted live counts once: its first match is what the policies acted on."""
        decisions = run.decisions
        firsts = {peptide: result.seq for result, peptide in list(_accepted(run.live))[::-1]} if decisions else {}
        false = sum(_place(peptide, truth[seq]) < 0 for peptide, seq in firsts.items())
        self._counts.update(decisions=decisions, drivers=len(firsts), false_drivers=false)

    def _count_targets(self, instrument: Instrument, identified: Set[str]) -> None:
        """Detectable is a target whose charge could be read in at least one MS1 scan."""
        if not self._targets:
            return
        ions, peptides = instrument.source.ions, instrument.sample.peptides
        plain = (ions.shift_da == 0) & (ions.charge > 1)
        seen = {peptides[ions.peptide[ion]] for ion in np.flatnonzero(plain & (instrument.times_readable > 0))}
        selected = [each.selected for each in instrument.truth.values() if each.selected >= 0]
        sampled = {peptides[ions.peptide[ion]] for ion in selected if plain[ion]}
        self._counts.update(
            targets=len(self._targets),
            targets_detectable=len(self._targets & seen),
            targets_sampled=len(self._targets & sampled),
            targets_identified=sum(fold_isoleucine(each) in identified for each in self._targets),
        )


def _accepted(results: Iterable[Result]) -> Iterator[tuple[Result, str]]:
    """Each accepted match as its scan and its peptide."""
    for result in results:
        if result.match and result.identified:
            yield result, result.match.peptide
        for match, verdict in further_psms(result.match, result.verdict):
            if verdict.accepted:
                yield result, match.peptide


def _share(part: float, whole: int) -> float:
    return round(part / max(whole, 1), 5)


def _place(peptide: str, truth: Truth) -> int:
    """Where the peptide stands among those that the scan held, I and L taken as one; -1 if it was not there."""
    held = [fold_isoleucine(each) for each in truth.peptides]
    return held.index(key) if (key := fold_isoleucine(peptide)) in held else -1


def _quantifies(ms3: Truth, peptide: str) -> bool:
    own = ms3.signal[_place(peptide, ms3)]
    return own >= _REPORTER_IONS and own >= _PURITY * sum(ms3.signal)
