"""What amounts across runs are worked out from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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

    def number(self, proforma: str, charge: int) -> int:
        """-1 for one that is not among them."""
        return self._numbers.get((proforma, charge), -1)

    @cached_property
    def _numbers(self) -> dict[tuple[str, int], int]:
        return {key: number for number, key in enumerate(zip(self.proforma, self.charge.tolist(), strict=True))}


@dataclass(frozen=True, eq=False)
class RunAmounts:
    """A run's accepted precursors."""

    name: str
    label: Label | None
    rows: Rows  # from `Measurements.of_precursors`

    def row_of(self, number: int) -> np.void | None:
        place = self.numbers.searchsorted(number)
        return self.rows[place] if place < len(self.rows) and self.numbers[place] == number else None

    @cached_property
    def numbers(self) -> Ints:
        return self.rows["precursor"].astype(np.int64)  # contiguous, or each search would copy them


@dataclass(frozen=True, slots=True)
class Assay:
    """A row of the design: what was measured in a run, or in one of its channels. None is unsaid."""

    run: str
    channel: str | None = None
    sample: str | None = None
    fraction: str | None = None
    condition: str | None = None
