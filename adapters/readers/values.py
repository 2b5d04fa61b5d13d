"""What all readers share: peaks in the form that a Scan promises, and values that may be unknown."""

import binascii
import logging
import math
import re
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Activation, Analyzer, Precursor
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
_SCAN_NUMBER = re.compile(r"\b(?:scans?|scanId|scan number|spectrum)[=:]\s*([0-9]{1,15})\b", re.IGNORECASE)
_DTA_NAME = re.compile(r"\.([0-9]{1,15})\.[0-9]+\.[0-9]{0,2}(\.dta|\.pkl|\s|$)", re.IGNORECASE)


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
