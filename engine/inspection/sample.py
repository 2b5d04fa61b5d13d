"""Which of a run's scans are inspected, and when."""

from collections import deque

from pepstream.engine.inspection.report import Inspection
from pepstream.engine.scan import Scan
from pepstream.engine.search.precursor import FEWEST_PEAKS

_STEP, _KEPT = 400, 2000


class Sample:
    """A run's latest MS2 scans. Its first ones often precede the gradient, so it may take several inspections.

    Give it every scan. When it is `due`, inspect what `take` gives, and tell it the answer with `heard`. At the
    run's end, inspect once more if it is `unfinished`. It is picklable, and `add` takes a fraction of a microsecond.
    """

    def __init__(self) -> None:
        self.settled = False  # no further inspection is needed
        self._scans: deque[Scan] = deque(maxlen=_KEPT)
        self._new, self._wanted = 0, _STEP

    def add(self, scan: Scan) -> None:
        if not self.settled and scan.level == 2 and scan.precursor and len(scan.mz) >= FEWEST_PEAKS:
            self._scans.append(scan)
            self._new += 1

    @property
    def due(self) -> bool:
        return not self.settled and self._new >= self._wanted

    @property
    def unfinished(self) -> bool:
        return not self.settled and self._new > 0

    def take(self) -> list[Scan]:
        self._new = 0
        return list(self._scans)

    def heard(self, inspection: Inspection) -> None:
        if inspection.outcome in ("fits", "better"):
            self.settled = True
            self._scans.clear()
