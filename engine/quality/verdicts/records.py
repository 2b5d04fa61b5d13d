"""What goes into a verdict, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from pepstream.engine.quality.verdicts.measures import RunMeasures

Outcome = Literal["pass", "warn", "fail"]
Finding = tuple[Outcome, str]  # a reason, and the verdict that it calls for


@dataclass(frozen=True, slots=True)
class EarlierRun:
    """`measures` is None for a file that could not be read, and `verdict` for a run that was never judged."""

    name: str
    sample_type: str
    method: str | None
    acquired_at: float  # Unix time
    measures: RunMeasures | None
    verdict: str | None
    pinned: bool = False


@dataclass(frozen=True, slots=True)
class History:
    """One instrument's runs, in any order, and the Unix times of its notes that start a new baseline.

    Both hold only what came before the run that is judged, but for pinned runs. It must have the first QC runs of the
    method since the last such note, as those are the baseline; of all other runs, the latest twenty are enough.
    """

    runs: Sequence[EarlierRun] = ()
    new_baselines_at: Sequence[float] = ()

    def in_order(self) -> list[EarlierRun]:
        return sorted(self.runs, key=lambda run: run.acquired_at)

    def since_new_baseline(self) -> list[EarlierRun]:
        start = max(self.new_baselines_at, default=None)
        return [run for run in self.in_order() if start is None or run.acquired_at >= start]


@dataclass(frozen=True, slots=True)
class Point:
    """A run on one control chart. Beyond `warn_low` or `warn_high` it is out of its limits. None is no limit."""

    value: float
    centre: float | None = None
    warn_low: float | None = None
    warn_high: float | None = None
    fail_low: float | None = None
    fail_high: float | None = None
    verdict: Outcome = "pass"


@dataclass(frozen=True, slots=True)
class RunVerdict:
    """`reasons` has the worst first. `points` goes by the keys of `FIGURES`, and lacks what was not measured."""

    verdict: Outcome
    reasons: Sequence[str] = ()
    points: Mapping[str, Point] = field(default_factory=dict)
    baseline: Sequence[str] = ()  # the runs that a QC run was held against
    carried_over_from: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return asdict(self) | {"reasons": list(self.reasons), "baseline": list(self.baseline)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        points = {key: Point(**point) for key, point in values["points"].items()}
        return cls(values["verdict"], values["reasons"], points, values["baseline"], values["carried_over_from"])
