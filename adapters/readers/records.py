"""From the records that a reader finds in a file to scans that know their place in it."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan, SourceFile

log = logging.getLogger(__name__)

# A scan, a damaged spectrum, or None for one that is no mass spectrum: each takes a place in the file.
# A time is when the acquisition began, and a text names something in the file that is not used.
Record = Scan | InputError | datetime | str | None

MOST_NAMED = 50
_GIVE_UP = 100  # more damaged spectra than whole ones
_MS1_KEPT = 8  # a cycle has one for each FAIMS voltage, and may overlap the next
_LONGEST_CYCLE_S = 10.0
_PRECURSOR_PPM, _TRAP_PRECURSOR_MZ = 20.0, 0.4


def attempt(place: str, read: Callable[..., Scan | None], *arguments: Any) -> Scan | InputError | None:
    """What `read` gives, or its fault with the `place` in front."""
    try:
        return read(*arguments)
    except InputError as error:
        return InputError(f"{place}: {error}" if place else str(error))


def scans_of(records: Iterable[Record], path: Path, file_format: str) -> Iterator[Scan]:
    """Give each scan its file and its index, and tell the user of all that is left out.

    Raises InputError if most spectra are damaged: the fault is then the file's, not a spectrum's.
    """
    file = SourceFile(path.absolute().name, file_format, str(path.absolute()))
    damage, said, index = _Damage(file.name), set(), -1
    ms1: deque[Scan] = deque(maxlen=_MS1_KEPT)
    try:
        for record in records:
            index += not isinstance(record, datetime | str)
            if isinstance(record, Scan):
                if record.file is None:
                    record.file = file
                if record.index is None:
                    record.index = index
                if record.level == 1:
                    ms1.appendleft(record)
                elif ms1 and record.level == 2:
                    _read_intensities(record, ms1)
                damage.add_whole()
                yield record
            elif isinstance(record, InputError):
                damage.add(record)
            elif isinstance(record, datetime):
                file = replace(file, acquired_at=record.timestamp())
            elif (unused := record or "spectra that are not mass spectra") not in said:
                said.add(unused)
                log.warning("%s: not used: %s", file.name, unused)
    except InputError:
        if damage.whole or damage.count <= _GIVE_UP:
            damage.tell()
        raise
    damage.finish()


class _Damage:
    """Names the damaged spectra, once a whole one has shown that the file can be read at all."""

    def __init__(self, name: str) -> None:
        self.whole = self.count = 0
        self._name, self._told = name, 0
        self._faults: list[InputError] = []

    def add_whole(self) -> None:
        self.whole += 1
        if self.whole == 1:
            self.tell()

    def add(self, fault: InputError) -> None:
        self.count += 1
        if self.count <= MOST_NAMED:
            self._faults.append(fault)
        if self.whole:
            self.tell()
        if self.count > self.whole + _GIVE_UP:
            self.finish()

    def tell(self) -> None:
        for fault in self._faults[self._told :]:
            log.warning("%s: a damaged spectrum is skipped: %s", self._name, fault)
        self._told = len(self._faults)

    def finish(self) -> None:
        share = f"{self.count:,} of {self.count + self.whole:,} spectra"
        if self.count > self.whole:
            raise InputError(f"{self._faults[0]} ({share} cannot be read)") if self.count > 1 else self._faults[0]
        if self.count > 1:
            named = f"; the first {MOST_NAMED} are named above" * (self.count > MOST_NAMED)
            log.warning("%s: %s are damaged and were skipped%s", self._name, share, named)


def _read_intensities(scan: Scan, ms1: Iterable[Scan]) -> None:
    """A precursor without an intensity gets the height of its peak in the MS1 scan in which it was selected."""
    ions = [ion for ion in (scan.precursor, *scan.further_precursors) if ion and ion.intensity is None]
    if not ions or (parent := next((each for each in ms1 if _is_parent(each, scan)), None)) is None:
        return
    for ion in ions:
        reach = _TRAP_PRECURSOR_MZ if parent.analyzer == "ion_trap" else ion.mz * _PRECURSOR_PPM / 1e6
        first, end = parent.mz.searchsorted((ion.mz - reach, ion.mz + reach))
        ion.intensity = float(parent.intensity[first:end].max(initial=0)) or None


def _is_parent(ms1: Scan, scan: Scan) -> bool:
    if scan.parent is not None:
        return ms1.number == scan.parent
    in_cycle = ms1.rt_s is not None and scan.rt_s is not None and 0 <= scan.rt_s - ms1.rt_s <= _LONGEST_CYCLE_S
    return in_cycle and (ms1.faims_v, ms1.polarity) == (scan.faims_v, scan.polarity)
