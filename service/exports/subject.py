"""What an export is about: a project, of one run or of many, stored or searched in batch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pepstream.engine.scan import Scan, SourceFile
from pepstream.engine.settings import Settings
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.references import References
from pepstream.service.store.quality import RunQuality


@dataclass(frozen=True)
class Database:
    """The FASTA files that were searched."""

    files: Sequence[str]
    digest: str  # SHA-256 of the names and sequences
    proteins: int


@dataclass(frozen=True)
class RunRecord:
    """Where a run came from, and how it was searched."""

    release: str
    settings: Settings
    origins: Mapping[str, Mapping[str, str | None]]  # by config key: each setting's `source`, and any `evidence`
    database: Database
    files: Sequence[SourceFile]  # as far as they are known
    scans: Callable[[], Iterable[Scan]]  # reads those of every level
    facts: Mapping[str, Any] = field(default_factory=dict)  # what else search.json says of it
    named_file: str | None = None  # by a stored run's metadata, for scans that do not say theirs
    has_peaks: bool = True
    quality: RunQuality | None = None  # the verdict on a stored run as a whole


@dataclass
class Subject:
    """Final results, with what the formats say of the search that gave them."""

    found: FinalResults
    runs: Mapping[str, RunRecord]
    database: Database  # of all the runs together
    options: Mapping[str, Any]  # the project's own, as search.json has them
    notes: list[str]  # what whoever reads the identifications must know; the amounts have their own

    @property
    def name(self) -> str:
        return ", ".join(self.runs)

    @property
    def release(self) -> str:
        """The one that searched the first run."""
        return next(iter(self.runs.values())).release

    @property
    def settings(self) -> dict[str, Any]:
        """By config key."""
        return self.found.settings.to_dict()

    @property
    def databases(self) -> Sequence[str]:
        return self.database.files or ["unknown"]

    @property
    def fasta_digest(self) -> str:
        return self.database.digest

    @property
    def fasta_proteins(self) -> int:
        return self.database.proteins

    @property
    def has_peaks(self) -> bool:
        """Whether all its runs still have theirs."""
        return all(each.has_peaks for each in self.runs.values())

    def scans(self, run: str) -> Iterable[Scan]:
        """A run's scans of every level."""
        return self.runs[run].scans()

    @cached_property
    def references(self) -> References:
        files = {name: each.files for name, each in self.runs.items()}
        named_files = {name: each.named_file for name, each in self.runs.items()}
        return References((psm for psm, _ in self.found.judged()), files, named_files)
