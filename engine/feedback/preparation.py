"""What a policy may use to prepare itself, once, before the first run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.catalogue import Catalogue
from pepstream.engine.feedback.digest import Digest
from pepstream.engine.results import Decision
from pepstream.engine.settings import Settings

ListReader = Callable[[Path], Sequence[Decision]]


@dataclass(frozen=True)
class Setup:
    settings: Settings
    proteome: Proteome
    folder: Path = Path()  # of the config file
    read_list: ListReader | None = None  # reads the instruments' mass lists, which the engine does not know

    def path(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    @cached_property
    def digest(self) -> Digest:
        return Digest(self.settings, self.proteome)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.digest, self.proteome)
