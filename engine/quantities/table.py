"""A numpy table that grows by rows."""

import numpy as np
from numpy.typing import DTypeLike

from pepstream.engine.ms1.records import Rows


class Table:
    """For a few numbers on each of very many scans."""

    def __init__(self, kind: DTypeLike) -> None:
        self._space: Rows = np.zeros(64, kind)
        self._count = 0

    @property
    def rows(self) -> Rows:
        """A view that can be written to, until the next `append`."""
        return self._space[: self._count]

    def append(self, *values: object) -> int:
        """Returns the new row's place."""
        if self._count == len(self._space):
            self._space = np.concatenate([self._space, np.zeros(self._count // 2, self._space.dtype)])
        self._space[self._count] = values
        self._count += 1
        return self._count - 1
