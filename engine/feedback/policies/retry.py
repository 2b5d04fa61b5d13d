"""Ask again for a near miss, or for a phosphopeptide whose site is in doubt, while its ion is still there."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.state import RunState
from pepstream.engine.results import DECOY_PREFIX, Decision, Match, Result
from pepstream.engine.text.options import between

_PHOSPHATE = "+79.966"
_PPM = 10.0
_PRIORITY = 2.0
_REMEMBERED_S = 60.0  # how long an ion's tries are counted


class Retry(Policy):
    name = "retry"

    @dataclass(frozen=True)
    class Options:
        q_value: float = between(0, 1, 0.1)
        wait_seconds: float = between(0, 60, 3.0)
        seconds: float = between(0.5, 60, 3.0)
        tries: int = between(1, 10, 1)
        known_proteins: bool = False
        site_probability: float = between(0, 1, 0.75)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._watched: deque[tuple[Decision, float]] = deque()  # with the ion's intensity at the time
        self._tries: dict[tuple[int, int], tuple[int, float]] = {}  # by ion: how many, and the time of the first

    def on_result(self, result: Result) -> Iterable[Decision]:
        run, match, verdict, precursor = self.run, result.match, result.verdict, result.scan.precursor
        if not (match and verdict and precursor):
            return ()
        if verdict.accepted and self._site_in_doubt(match):
            reason, peptide = "the phosphosite is ambiguous", match.peptide
        elif self._is_near_miss(match, verdict.q_value):
            reason, peptide = f"a near miss, at q = {verdict.q_value:.2g}", None
        else:
            return ()
        if not self._count_try(precursor.mz, match.charge, run.now_s):
            return ()
        end_s, reason = run.now_s + self.options.seconds, f"{self.name}: {reason}"
        row = Decision("include", precursor.mz, match.charge, _PPM, run.now_s, end_s, reason, peptide, None, _PRIORITY)
        row.seen_in(result.scan)
        if run.ms1_scan is None:  # nothing will tell whether the ion is still there, so the sooner the better
            return [row]
        self._watched.append((row, run.intensity_at(row.mz, row.ppm, row.faims_v)))
        return ()

    def on_tick(self) -> Burst:
        run = self.run
        while self._watched and self._watched[0][0].rt_start_s + self.options.wait_seconds <= run.now_s:
            row, before = self._watched.popleft()
            # A near miss needs a better spectrum; a site needs only another one.
            if run.intensity_at(row.mz, row.ppm, row.faims_v) > before * (0.5 if row.peptide else 1.0):
                yield replace(row, rt_start_s=run.now_s, rt_end_s=run.now_s + self.options.seconds)
        self._tries = {ion: tries for ion, tries in self._tries.items() if run.now_s - tries[1] < _REMEMBERED_S}

    def restore(self, decisions: Sequence[Decision]) -> None:
        since_s = self.run.now_s - _REMEMBERED_S
        # A decision is issued before it ends, so all before one that ended long ago are old too.
        recent = list(takewhile(lambda row: row.rt_end_s > since_s, reversed(decisions)))
        for row in filter(self.made, reversed(recent)):
            if row.rt_start_s > since_s:
                self._count_try(row.mz, row.charge, row.rt_start_s)

    def _is_near_miss(self, match: Match, q_value: float) -> bool:
        """Blind to whether the match is a decoy: a second chance for wrong targets alone would hide errors."""
        protein = match.proteins[0].removeprefix(DECOY_PREFIX)
        needed = self.options.known_proteins or self.run.evidence(protein) < 2 or protein in self.run.protected.proteins
        return needed and self.run.settings.fdr < q_value <= self.options.q_value

    def _site_in_doubt(self, match: Match) -> bool:
        if not (match.sites and (phosphates := match.proforma.count(_PHOSPHATE))):
            return False
        chances = [chance for _, modification, chance in match.sites if modification == "Phospho"]
        return bool(chances) and sum(chance >= self.options.site_probability for chance in chances) < phosphates

    def _count_try(self, mz: float, charge: int, now_s: float) -> bool:
        step = round(mz * 100)
        ion = next((ion for near in (0, -1, 1) if (ion := (step + near, charge)) in self._tries), (step, charge))
        count, first_s = self._tries.get(ion, (0, now_s))
        self._tries[ion] = (count + 1, first_s)
        return bool(count < self.options.tries)
