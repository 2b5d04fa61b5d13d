"""What a policy may use to prepare itself, once, before the first run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.catalogue import Catalogue, ExpectedPeptides
from pepstream.engine.results import Decision
from pepstream.engine.settings import Settings

ListReader = Callable[[Path], Sequence[Decision]]


@dataclass(frozen=True)
class Setup:
    """The search's settings and database, and the way to the files that a policy's options name."""

    settings: Settings
    proteome: Proteome
    folder: Path = Path()  # of the config file
    read_list: ListReader | None = None  # reads the instruments' mass lists, which the engine does not know

    def path(self, name: str) -> Path:
        """A file that the config file names, relative to that file."""
        return self.folder / Path(name).expanduser()

    @cached_property
    def digest(self) -> ExpectedPeptides:
        """The peptides that each protein is expected to give. Made when first asked for."""
        return ExpectedPeptides(self.settings, self.proteome)

    @cached_property
    def catalogue(self) -> Catalogue:
        """The same peptides by mass. Made when first asked for."""
        return Catalogue(self.digest)
