"""For isobaric labels: an MS3 only after a confident match, on its labelled fragments, until a protein has enough."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.state import RunState, Sighting
from pepstream.engine.quantities.labels import labels_near
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.spectra.matching import highest_peaks
from pepstream.engine.text.options import between

_LOWEST_MZ = 400.0  # smaller fragments are shared by too many peptides
_BELOW_MZ, _ABOVE_MZ = 20.0, 5.0  # around the precursor, where unbroken ions and their neutral losses lie
_PPM = 10.0


class Ms3(Policy):
    name = "ms3"

    @dataclass(frozen=True)
    class Options:
        peptides: int = between(1, 1000, 3)
        notches: int = between(1, 20, 10)
        fewest_notches: int = between(1, 20, 2)
        seconds: float = between(0.1, 60, 3.0)

    @classmethod
    def prepare(cls, options: Options, setup: Setup) -> Options:
        if not any(_is_label(each.mass_da) for each in (*setup.settings.fixed_mod, *setup.settings.variable_mod)):
            raise InputError("the search has no TMT or iTRAQ label: use the preset tmt or tmtpro, or set fixed-mod")
        return options

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._asked: dict[str, set[str | None]] = {}  # peptides, by protein
        self._latest: Decision | None = None

    def on_result(self, result: Result) -> Iterable[Decision]:
        run, match, precursor = self.run, result.match, result.scan.precursor
        if not (result.identified and match and precursor):
            return ()
        if (latest := self._latest) and not latest.n:  # it came too late, and was withheld
            self._asked[latest.protein or ""].discard(latest.peptide)
        self._latest = None
        protein = min(match.proteins, key=lambda name: len(self._asked.get(name, ())))
        asked = self._asked.setdefault(protein, set())
        if match.peptide in asked or (len(asked) >= self.options.peptides and protein not in run.wanted.proteins):
            return ()
        notches = self._notches(result.scan, match, precursor.mz)
        if len(notches) < self.options.fewest_notches:
            return ()
        asked.add(match.peptide)
        end_s, reason = run.now_s + self.options.seconds, f"{self.name}: peptide {len(asked)} of its protein"
        decision = Decision("ms3", precursor.mz, match.charge, _PPM, run.now_s, end_s, reason, match.peptide, protein)
        decision.notches, self._latest = notches, decision
        return [decision.seen_in(result.scan)]

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        for protein in sighting.match.proteins:
            self._asked.get(protein, set()).discard(sighting.match.peptide)
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        for decision in filter(self.made, self.run.replayed_ms3):
            self._asked.setdefault(decision.protein or "", set()).add(decision.peptide)

    def _notches(self, scan: Scan, match: Match, precursor_mz: float) -> tuple[float, ...]:
        """The tallest peaks that are b or y ions with a label."""
        peptide = Peptide.parse(match.proforma)
        labelled = np.array([_is_label(shift_da) for shift_da in peptide.shifts_da])
        labelled[0] |= _is_label(peptide.nterm_da)
        carries = {"b": np.cumsum(labelled[:-1]) > 0, "y": np.cumsum(labelled[:0:-1]) > 0}
        charges = (1, 2) if match.charge > 2 else (1,)
        ions = np.concatenate([peptide.fragment_mz(series, z)[carries[series]] for series in "by" for z in charges])
        ions = ions[(ions > _LOWEST_MZ) & ((ions < precursor_mz - _BELOW_MZ) | (ions > precursor_mz + _ABOVE_MZ))]
        peaks = highest_peaks(scan, ions, Scoring.choose(self.run.settings, scan).tolerance_mz)
        tallest = sorted(set(peaks.tolist()) - {-1}, key=scan.intensity.item)[-self.options.notches :]
        return tuple(sorted(scan.mz[tallest].tolist()))


def _is_label(mass_da: float) -> bool:
    return mass_da > 100 and bool(labels_near(mass_da))
