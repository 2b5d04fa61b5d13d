"""Working out a stored run's quantities from its scans."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from pepstream.engine.quantities.amounts import Quantities
from pepstream.engine.quantities.measurements import Judged, Measurements
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Result
from pepstream.engine.settings import Settings
from pepstream.service.store.quantities import MEASUREMENTS, QUANTITIES, packed, packed_measurements
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.resuming import scans_up_to

_NO_PEAKS = "The run's peaks were removed before it was quantified, so it has no areas, purities or reporter ions."


class Measurement:
    """Of one run, as far as it is stored. If that grows, only the new scans are read."""

    def __init__(self, store: Store, info: RunInfo) -> None:
        self._store, self._settings = store, Settings.parse(info.settings)
        self._start()

    def so_far(self, info: RunInfo) -> Quantities:
        """Under the live verdicts."""
        self._catch_up(info)
        return self._quantifier.so_far()

    def final(self, info: RunInfo, judged: Iterable[Judged]) -> Quantities:
        """Under these verdicts."""
        return self.measurements(info).under(judged)

    def measurements(self, info: RunInfo, results: Iterable[Result] | None = None) -> Measurements:
        """Under no verdicts. Whoever reads all the run's scans anyway gives them to a new one as `results`."""
        if info.peaks_removed:
            return replace(Quantifier(self._settings).measurements(), notes=[_NO_PEAKS])
        self._catch_up(info, results)
        return self._quantifier.measurements()

    def _start(self) -> None:
        self._quantifier, self._seq, self._scans = Quantifier(self._settings), 0, 0

    def _catch_up(self, info: RunInfo, results: Iterable[Result] | None = None) -> None:
        if scans_up_to(self._store, info.name, self._seq) != self._scans:  # a gap among them was filled
            self._start()
        if self._quantifier.label or self._has_ms1(info):
            new = results or self._store.results(info.name, self._seq)
            for result in takewhile(lambda each: each.seq <= info.stored, new):
                self._quantifier.add(result)
                self._seq, self._scans = result.seq, self._scans + 1

    def _has_ms1(self, info: RunInfo) -> bool:
        with self._store.reading(info.name) as (db, number):
            return bool(db.execute("SELECT 1 FROM scans WHERE run = ? AND level = 1", (number,)).fetchone())


def final_quantities(store: Store, info: RunInfo) -> Quantities:
    """Of a closed run: the stored ones. A run that was closed without any, as in format 1, is measured now."""
    return store.quantities(info.name) or Measurement(store, info).final(info, _judged(store, info.name))


def keep_quantities(store: Store, info: RunInfo) -> None:
    """Measure a closed run that was closed without quantities, and store them."""
    measured = Measurement(store, info).measurements(info)
    store.put_attachment(info.name, MEASUREMENTS, packed_measurements(measured))
    store.put_attachment(info.name, QUANTITIES, packed(measured.under(_judged(store, info.name))))


def _judged(store: Store, run: str) -> Iterator[Judged]:
    verdicts = store.verdicts(run)
    for result in store.results(run, peaks=False):
        if result.match and result.seq in verdicts:
            yield result.seq, result.match, verdicts[result.seq]
