"""Which of a run's scans are inspected, and when."""

from collections import deque
from collections.abc import Callable, Iterable

from pepstream.engine.inspection.report import Inspection
from pepstream.engine.scan import Scan
from pepstream.engine.search.precursor import FEWEST_PEAKS

_STEP, _KEPT = 400, 3000
_ENOUGH_MATCHES = 100  # to show even the cysteine reagent, which about a tenth of the peptides have
_MOST_TRIES = 4  # after which settings that fit are kept, even on fewer matches


def is_usable(scan: Scan) -> bool:
    """Whether it is an MS2 scan that can be searched."""
    return scan.level == 2 and bool(scan.precursor) and len(scan.mz) >= FEWEST_PEAKS and scan.polarity != "negative"


class Sample:
    """A run's latest MS2 scans. Its first ones often precede the gradient, so it may take several inspections.

    Give it every scan. When it is `due`, inspect what `take` gives, and tell it the answer with `heard`. At the
    run's end, inspect once more if it is `unfinished`. It is picklable, and `add` takes under a microsecond.

    Spectra that are not of peptides are quickly seen through, so it asks after every 400 of them. Once peptides come,
    an inspection may take seconds. If two had too few matches, it waits four times as long for each further one.
    A few matches settle nothing, since a gradient's first thousand scans may be mostly noise.
    """

    def __init__(self) -> None:
        self.settled = False  # no further inspection is needed
        self.answer: Inspection | None = None  # the one to go by
        self._scans: deque[Scan] = deque(maxlen=_KEPT)
        self._new, self._wanted, self._tries = 0, _STEP, 0

    def add(self, scan: Scan) -> None:
        if not self.settled and is_usable(scan):
            self._scans.append(scan)
            self._new += 1

    @property
    def due(self) -> bool:
        return not self.settled and self._new >= self._wanted

    @property
    def unfinished(self) -> bool:
        return not self.settled and (self._new > 0 or self.answer is None)

    def take(self) -> list[Scan]:
        self._new = 0
        return list(self._scans)

    def heard(self, inspection: Inspection) -> Inspection:
        """Returns the answer to go by. That stays an earlier one if these scans, say of the wash, showed less."""
        if self.answer is None or _weight(inspection) >= _weight(self.answer):
            self.answer = inspection
        self._tries += inspection.of_peptides
        enough = inspection.matches >= _ENOUGH_MATCHES or (_weight(inspection)[0] and self._tries >= _MOST_TRIES)
        self.settled = enough or inspection.outcome == "not_inspected"
        if inspection.of_peptides and not self.settled:
            self._wanted = _STEP * 4 ** (self._tries - 1)
        else:
            self._scans.clear()
        return self.answer


def follow(scans: Iterable[Scan], inspect: Callable[[list[Scan]], Inspection]) -> Inspection:
    """Read a run only as far as is needed, and give the answer."""
    sample = Sample()
    for scan in scans:
        sample.add(scan)
        if sample.due:
            sample.heard(inspect(sample.take()))
        if sample.settled:
            break
    if sample.unfinished:
        sample.heard(inspect(sample.take()))
    assert sample.answer
    return sample.answer


def _weight(inspection: Inspection) -> tuple[bool, bool, int, int]:
    fits = inspection.outcome in ("fits", "better") or bool(inspection.contradictions)
    return fits, inspection.of_peptides, inspection.matches, inspection.scans
