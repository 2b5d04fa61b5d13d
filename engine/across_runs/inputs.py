"""What amounts across runs are worked out from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pepstream.engine.arrays import Ints
from pepstream.engine.ms1.records import Rows
from pepstream.engine.quantities.labels import Label

FeaturesOf = Callable[[str], Rows]  # a run's `Measurements.features`, by its name


@dataclass(frozen=True, eq=False)
class Precursors:
    """Those of all the runs. A precursor's number is its place in these columns."""

    proforma: Sequence[str]
    peptide: Sequence[str]
    charge: Ints

    def __len__(self) -> int:
        return len(self.charge)


@dataclass(frozen=True, eq=False)
class RunAmounts:
    """A run's accepted precursors."""

    name: str
    label: Label | None
    rows: Rows  # from `Measurements.of_precursors`


@dataclass(frozen=True, slots=True)
class Assay:
    """A row of the design: what was measured in a run, or in one of its channels. None is unsaid."""

    run: str
    channel: str | None = None
    sample: str | None = None
    fraction: str | None = None
    condition: str | None = None
