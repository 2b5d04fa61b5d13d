"""How a run came by its settings, as the store keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pepstream.engine.inspection.report import Inspection
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted


@dataclass(frozen=True)
class Record:
    """The store's document "inference". A run without one keeps the settings of its profile."""

    profile: str | None  # the one that the run was opened with
    named: bool = False  # by its client
    own: Mapping[str, Any] | None = None  # that profile's settings at the time
    began_with: str = "profile"  # or "last good"
    fasta: tuple[Path, ...] = ()  # that the run is searched with now
    inspection: Inspection | None = None  # the latest
    settled: bool = False  # no further inspection is needed
    moves: tuple[Mapping[str, Any], ...] = ()  # `at`, `scans` and `seq`; the `settings` and `fasta_files` it left
    problem: str | None = None  # why it could not be inspected or moved

    @property
    def is_doubtful(self) -> bool:
        """Whether a person should look at it."""
        found = self.inspection
        return bool(self.problem or (found and (found.contradictions or found.outcome == "nothing_fits")))

    def to_dict(self) -> dict[str, Any]:
        """With the keys of `for_page`."""
        inspection = self.inspection
        plain = {"fasta": [str(path.absolute()) for path in self.fasta], **self.for_page()}
        return {**vars(self), **plain, "inspection": inspection and inspection.to_dict()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        plain = {key: values[key] for key in ("profile", "named", "own", "began_with", "settled", "problem")}
        inspection = values["inspection"] and Inspection.from_dict(values["inspection"])
        return cls(**plain, fasta=tuple(map(Path, values["fasta"])), inspection=inspection, moves=(*values["moves"],))

    def was_begun_with(self, settings: Settings) -> bool:
        """Whether these are still the settings of its profile, but for the switch."""
        now = settings.to_dict() | {"infer": True}
        return self.own is not None and all(now.get(key, value) == value for key, value in self.own.items())

    def for_page(self) -> dict[str, Any]:
        outcome = self.inspection and self.inspection.outcome
        return {"outcome": outcome, "doubtful": self.is_doubtful, "moved": bool(self.moves), "lines": self.lines()}

    def lines(self) -> list[str]:
        lines = list(self.inspection.lines()) if self.inspection else []
        if self.began_with == "last good":
            lines.append("The run began with its instrument's last good settings.")
        if self.problem:
            lines.append(f"The run's settings could not be worked out or changed: {self.problem}.")
        if self.moves:
            when = f"after {counted(scans, 'scan')}" if (scans := self.moves[-1].get("scans")) else "at its close"
            lines.append(f"The run moved to its settings {when}. The earlier scans are searched again with them.")
        return lines
