"""What an inspection found."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import settings_text

Outcome = Literal["fits", "better", "nothing_fits", "too_few", "not_inspected"]
DATABASE = "database"  # stands beside the settings' keys, with the database's name as its value


@dataclass(frozen=True)
class Finding:
    """One thing that the scans show."""

    subject: str  # as in "label" or "organism"
    values: dict[str, Any]  # what follows from it, by config key and as `Settings.to_dict` writes it
    evidence: str  # a plain sentence

    def __str__(self) -> str:
        return f"{settings_text(self.values)}. {self.evidence}"


@dataclass(frozen=True)
class Inspection:
    """`settings` and `database` are what to search with. They are the starting ones unless the outcome is `better`.

    `fits`: the starting settings identify peptides, and none that may be chosen are clearly better.
    `nothing_fits`: nothing that may be chosen identifies peptides. `too_few`: there are too few scans to tell.
    `not_inspected`: trials cannot judge such a search.
    """

    outcome: Outcome
    settings: Settings
    database: str
    summary: str  # a plain sentence on the outcome
    choices: tuple[Finding, ...] = ()  # what was changed
    contradictions: tuple[Finding, ...] = ()  # what fits clearly better, but would overrule the user
    scans: int = 0  # that were tried
    matches_before: int = 0  # confident ones among them, with the starting settings
    matches: int = 0  # and with `settings`
    of_peptides: bool = False  # whether the spectra look like those of peptides

    def lines(self) -> Iterator[str]:
        """For people."""
        yield self.summary
        yield from (f"chosen: {each}" for each in self.choices)
        yield from (f"not used, though it fits better: {each}" for each in self.contradictions)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, which `from_dict` reads back."""
        findings = {name: [asdict(each) for each in getattr(self, name)] for name in ("choices", "contradictions")}
        return {**vars(self), "settings": self.settings.to_dict(), **findings}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        findings = {name: tuple(Finding(**each) for each in values[name]) for name in ("choices", "contradictions")}
        return cls(**{**values, "settings": Settings.parse(values["settings"]), **findings})
