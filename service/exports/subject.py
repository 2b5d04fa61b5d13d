"""What an export is about: a stored run, or the runs of a batch search."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pepstream.engine.scan import Scan, SourceFile
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.references import References
from pepstream.service.store.quality import RunQuality


@dataclass
class Subject:
    """Final results, with what the formats say of the search that gave them."""

    found: FinalResults
    runs: dict[str, list[SourceFile]]  # each with its files; those that have a match need not be listed
    scans: Callable[[str], Iterable[Scan]]  # reads a run's scans of every level
    release: str
    settings: dict[str, Any]  # by config key
    fasta_files: Sequence[str]
    fasta_digest: str
    fasta_proteins: int
    named_file: str | None = None  # by a stored run's metadata, for scans that do not say theirs
    has_peaks: bool = True
    quality: RunQuality | None = None  # the verdict on a stored run as a whole

    @property
    def name(self) -> str:
        return ", ".join(self.runs)

    @property
    def databases(self) -> Sequence[str]:
        return self.fasta_files or ["unknown"]

    @cached_property
    def references(self) -> References:
        return References((psm for psm, _ in self.found.judged()), self.runs, self.named_file)
