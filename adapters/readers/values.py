"""What all readers share: peaks in the form that a Scan promises, and values that may be unknown."""

import binascii
import logging
import math
import re
import zlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Activation, Analyzer, Polarity, Precursor
from pepstream.engine.text.numbers import parse_number

log = logging.getLogger(__name__)

MOST_PEAKS = 5_000_000  # a timsTOF frame, the largest spectrum in use, has about a fifth of this

_FILTER_ANALYZERS: dict[str, Analyzer] = {
    "FTMS": "orbitrap",
    "ITMS": "ion_trap",
    "ASTMS": "astral",
    "TOFMS": "tof",
    "TQMS": "quadrupole",
    "SQMS": "quadrupole",
}
_POLARITIES: dict[str, Polarity] = {"+": "positive", "pos": "positive", "-": "negative", "neg": "negative"}
_SCAN_NUMBER = re.compile(r"\b(?:scans?|scanId|scan number|spectrum)[=:]\s*([0-9]{1,15})\b", re.IGNORECASE)
_DTA_NAME = re.compile(r"\.([0-9]{1,15})\.[0-9]+\.[0-9]{0,2}(\.dta|\.pkl|\s|$)", re.IGNORECASE)


class Selected(NamedTuple):
    precursor: Precursor | None = None
    parent: int | None = None
    further: tuple[Precursor, ...] = ()


def tidy(mz: NDArray[Any], intensity: NDArray[Any]) -> tuple[Doubles, Floats]:
    """Copies in ascending order of m/z, without the points that are not numbers."""
    if mz.size != intensity.size:
        raise InputError(f"it has {mz.size} m/z values but {intensity.size} intensities")
    check_count(mz.size)
    with np.errstate(over="ignore", invalid="ignore"):
        mz, intensity = mz.astype(np.float64), intensity.astype(np.float32)
    finite = np.isfinite(mz) & np.isfinite(intensity)
    if np.count_nonzero(finite) < mz.size:
        log.warning("left out %d points of a spectrum that are not numbers", np.count_nonzero(~finite))
        mz, intensity = mz[finite], intensity[finite]
    if np.count_nonzero(mz[1:] < mz[:-1]):
        order = np.argsort(mz, kind="stable")
        mz, intensity = mz[order], intensity[order]
    return mz, intensity


def beside_peaks(numbers: NDArray[Any], mz: NDArray[Any], intensity: NDArray[Any]) -> Floats:
    """A third array, with the points that `tidy` keeps and in its order."""
    with np.errstate(over="ignore", invalid="ignore"):
        numbers, kept = numbers.astype(np.float32), np.isfinite(mz) & np.isfinite(intensity.astype(np.float32))
    if numbers.size != mz.size or not np.isfinite(numbers[kept]).all():
        raise InputError(f"its {mz.size} peaks do not each have a mobility")
    ordered: Floats = numbers[kept][np.argsort(mz[kept], kind="stable")]
    return ordered


def check_count(peaks: int) -> None:
    if peaks > MOST_PEAKS:
        raise InputError(f"a spectrum has more peaks than the limit of {MOST_PEAKS:,}")


def unpack(text: str | None, zipped: bool) -> bytes:
    """The bytes of a base64 array."""
    try:
        data = binascii.a2b_base64(text or "")
        if not (zipped and data):
            return data
        stream = zlib.decompressobj()
        data = stream.decompress(data, 16 * MOST_PEAKS + 1)
    except (ValueError, zlib.error) as error:
        raise InputError(f"its peaks are damaged ({error})") from None
    check_count(math.ceil(len(data) / 16))
    if not stream.eof:
        raise InputError("its peaks are damaged (the zlib data stop short)")
    return data


def array(data: bytes, dtype: str) -> NDArray[Any]:
    try:
        return np.frombuffer(data, dtype)
    except ValueError:
        raise InputError(f"its peaks are damaged ({len(data)} bytes are not a whole number of values)") from None


def number_or_none(text: str | None) -> float | None:
    """Blank means unknown."""
    if not text or text.isspace():
        return None
    try:
        number = float(text)
    except ValueError:
        return parse_number(text)
    return number if math.isfinite(number) else None


def whole_or_none(text: str | None) -> int | None:
    number = number_or_none(text)
    if number is not None and (number != round(number) or abs(number) >= 1e15):
        raise InputError(f"{text!r} is not a whole number")
    return None if number is None else round(number)


def plausible(began: datetime) -> datetime | None:
    """Writers put the year 1 or 1970 for a time of acquisition that they do not know."""
    return began if 1980 < began.year < 2200 else None


def make_precursor(
    mz: float | None,
    charges: Iterable[int | None] = (),
    intensity: float | None = None,
    isolation: tuple[float, float] | None = None,
) -> Precursor | None:
    """Writers put 0 for an m/z, a charge or an intensity that they do not know."""
    if not mz:
        return None
    known = tuple(dict.fromkeys(charge for charge in charges if charge))
    if len(known) == 1:
        return Precursor(mz, known[0], intensity or None, isolation)
    return Precursor(mz, None, intensity or None, isolation, known)


def distinct(ions: Iterable[Precursor | None]) -> list[Precursor]:
    """Each ion once: writers repeat a precursor for its second activation."""
    kept: dict[tuple[float, int | None], Precursor] = {}
    seen = set()
    for ion in ions:
        if ion and (ion.charge or ion.mz not in seen):
            kept.setdefault((ion.mz, ion.charge), ion)
            seen.add(ion.mz)
    return list(kept.values())


def selected(level: int, ions: Sequence[tuple[int | None, Precursor | None]]) -> Selected:
    """From a scan's precursors, each with the number of the scan that it was selected in.

    An MS3 also lists the precursor of its MS2, which was selected in an earlier scan and is no SPS mass.
    """
    if len(ions) == 1 and level < 3:
        return Selected(ions[0][1], ions[0][0], ())
    parent = max((number for number, _ in ions if number is not None), default=None)
    listed = distinct(ion for _, ion in ions)
    further = distinct(ion for number, ion in ions if number in (parent, None)) if level > 2 else listed[1:]
    return Selected(listed[0] if listed else None, parent, tuple(further))


def polarity_of(ion: Precursor | None) -> Polarity | None:
    """For the peak lists, where only the sign of a charge tells it."""
    charges = ion and ((ion.charge,) if ion.charge else ion.possible_charges)
    return None if not charges else "positive" if min(charges) > 0 else "negative" if max(charges) < 0 else None


def polarity_named(word: str) -> Polarity | None:
    return _POLARITIES.get(word.strip().lower()[:3])


def filter_polarity(scan_filter: str) -> Polarity | None:
    """`FTMS + p NSI ...`, or `FTMS {1,2} - p ...`."""
    return "positive" if " + " in scan_filter[:20] else "negative" if " - " in scan_filter[:20] else None


def window(centre: float | None, below: float | None, above: float | None) -> tuple[float, float] | None:
    """An isolation window. One with a negative, missing or no width is unknown."""
    if not centre or below is None or above is None or min(below, above) < 0 or below + above == 0:
        return None
    return centre - below, centre + above


def centred_window(centre: float | None, width: float | None) -> tuple[float, float] | None:
    return window(centre, width / 2, width / 2) if width else None


def scan_number(title: str | None) -> int | None:
    """The number in a native id (`... scan=17`), or in a title or name of the form `run.17.17.2`."""
    found = _SCAN_NUMBER.search(title or "") or _DTA_NAME.search(title or "")
    return int(found[1]) if found else None


def filter_analyzer(scan_filter: str, fitted: Analyzer | None = None) -> Analyzer | None:
    """The analyser named by a Thermo scan filter. Only the filter tells a hybrid's ion trap scans from the others."""
    named = _FILTER_ANALYZERS.get(scan_filter.partition(" ")[0].upper(), fitted)
    return fitted if (named, fitted) == ("orbitrap", "fticr") else named


def filter_mz(scan_filter: str) -> float | None:
    """The centre of the last isolation window in a scan filter."""
    found = re.findall(r" ([0-9]{1,6}\.[0-9]+)@", scan_filter)
    return float(found[-1]) if found else None


def filter_faims_v(scan_filter: str) -> float | None:
    found = re.search(r"\bcv=(-?[0-9]{1,4}(\.[0-9]+)?)", scan_filter) if "cv=" in scan_filter else None
    return float(found[1]) if found else None


def activation_in(text: str) -> Activation | None:
    """The activation in a name (`ETD+SA`, `EThcD`) or in one stage of a scan filter (`445.1@etd50.0@hcd25.0`)."""
    text = text.lower()
    if "ethcd" in text or ("etd" in text and "hcd" in text):
        return "ethcd"
    if "etcid" in text or ("etd" in text and ("cid" in text or "+sa" in text)):
        return "etcid"
    names: tuple[Activation, ...] = ("etd", "ecd", "hcd", "cid")
    return next((name for name in names if name in text), None)


def filter_activation(scan_filter: str) -> Activation | None:
    stages = [word for word in scan_filter.split() if "@" in word]
    return activation_in(stages[-1]) if stages else None
