"""Give the instrument's time to the ions that are worth most for it. The parts are in `feedback.scheduling`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import cast, get_args

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.scheduling.expected import Aim, Expected
from pepstream.engine.feedback.scheduling.ions import Cycle, PeakWidth
from pepstream.engine.feedback.scheduling.listing import Listing
from pepstream.engine.feedback.scheduling.matching import Matcher
from pepstream.engine.feedback.scheduling.planner import WAITING, Planner
from pepstream.engine.feedback.state import RunState, Sighting
from pepstream.engine.library.alignment import Alignment
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.text.options import between

AIMS: tuple[Aim, ...] = get_args(Aim)
_ROUTES = ("custom-scans", "tables")
_AFTER_APEX_FWHM = 0.15  # when a peptide is identified, on average
_SAME_ION, _ROW = 4.0, 6.0  # standard deviations of the m/z


class Schedule(Policy):
    """It chooses ions, and the search is never told why. A decoy has its target's mass, so it is favoured as much."""

    name = "schedule"

    @dataclass(frozen=True)
    class Options:
        library: str = ""
        aim: str = "proteins"
        route: str = "custom-scans"
        longest_injection_ms: float = between(5, 1000, 500.0)
        error_ppm: float = between(0.1, 20, 1.5)

        def __post_init__(self) -> None:
            where = "[feedback.schedule]"
            for key, choices in (("aim", AIMS), ("route", _ROUTES)):
                if (value := getattr(self, key)) not in choices:
                    raise InputError(f"{where} {key} must be one of {', '.join(choices)}, not {value!r}")
            if self.aim == "batch" and not self.library:
                raise InputError(f"{where} the aim batch needs a library: make one of the batch's first run")
            if self.route == "tables" and not self.library:
                raise InputError(f"{where} the route tables needs a library, to name ions before they appear")

    @classmethod
    def prepare(cls, options: Options, setup: Setup) -> tuple[Options, Expected | None]:
        return options, Expected(setup.path(options.library), setup) if options.library else None

    def __init__(self, run: RunState, prepared: tuple[Options, Expected | None]) -> None:
        options, expected = prepared
        super().__init__(run, options)
        aim, error_ppm = cast(Aim, options.aim), options.error_ppm
        self._irt_of = expected.irt_of if expected else {}
        self._alignment, self._width = Alignment(), PeakWidth()
        self._matcher = Matcher(expected, error_ppm) if expected else None
        self._planner = Planner(run, expected, aim, _SAME_ION * error_ppm, options.longest_injection_ms, self.name)
        by_tables = expected and options.route == "tables"
        self._listing = Listing(run, expected, aim, _ROW * error_ppm, self.name) if expected and by_tables else None
        self._scan: ScanEnvelopes | None = None  # the last that was gone through

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.match and result.identified:
            self._add_identified(result.match, self.run.now_s)
        self.on_unmatched(result)
        return ()

    def on_unmatched(self, result: Result) -> None:
        (self._listing or self._planner).add_scan(result)

    def on_ms1_scan(self) -> Burst:
        if (cycle := Cycle.latest(self.run.tracker)) is None or cycle.scan is self._scan:
            return
        self._scan = cycle.scan
        self._width.add(cycle)
        if self._listing:
            return
        ions = cycle.ions(fwhm_s := self._width.fwhm_s)
        yield None
        if self._matcher and (position := self._alignment.at(cycle.now_s)):
            offset_ppm = self.run.confidence.mass_offset_ppm(cycle.now_s)
            yield None
            ions = self._matcher.annotate(ions, cycle, position, fwhm_s, offset_ppm)
            yield None
        yield from self._planner.plan(cycle, ions, fwhm_s)

    def on_tick(self) -> Burst:
        if self._listing and (position := self._alignment.at(self.run.now_s)):
            return self._listing.rows(position, self._width.fwhm_s)
        return ()

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        self._planner.forget(_measured_da(sighting.match))
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        """The alignment and what is identified are as before. The chances are learned anew, within some cycles."""
        for sighting in reversed(list(islice(reversed(self.run.peptides.values()), WAITING))):
            self._add_identified(sighting.match, sighting.rt_s)

    def _add_identified(self, match: Match, rt_s: float) -> None:
        self._planner.add_identified(_measured_da(match), rt_s)
        if (irt := self._irt_of.get(fold_isoleucine(match.proforma))) is not None:
            self._alignment.add(rt_s - _AFTER_APEX_FWHM * self._width.fwhm_s, irt)


def _measured_da(match: Match) -> float:
    return match.mass_da * (1 + match.ppm * 1e-6)
