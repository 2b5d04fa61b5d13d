"""The child process of `thermo.read`. It pickles records, "idle", and last "end" or "failed" with an InputError."""

import os
import pickle
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pepstream.adapters.readers import values
from pepstream.adapters.readers.records import Record
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Analyzer, Precursor, Scan
from pepstream.engine.text.files import CutOff

_PAUSE_S = 0.2


def scans(raw: Any, follow: bool) -> Iterator[Record]:
    """`raw` is fisher-py's RawFileAccess."""
    from fisher_py.data import Device

    if raw.in_acquisition and not follow:
        raise InputError("the run is in use: it is still being acquired; `pepstream follow` can read it now")
    done = 0
    while True:
        # Asked before the refresh, so that the last round sees the last scans.
        acquiring = raw.in_acquisition
        if follow:
            raw.refresh_view_of_file()
        if raw.get_instrument_count_of_type(Device.MS):
            raw.select_instrument(Device.MS, 1)
            header = raw.run_header_ex
            fitted: Analyzer | None = "fticr" if " FT" in raw.get_instrument_data().model else None
            for number in range(max(header.first_spectrum, done + 1), header.last_spectrum + 1):
                try:
                    yield _scan(raw, number, fitted)
                except Exception as error:  # the library's own
                    if acquiring and number == header.last_spectrum:  # it may not be all on disk yet
                        break
                    yield InputError(f"scan {number}: Thermo's reader says {_cause(error)!r}")
                done = number
        if not acquiring:
            return
        yield "idle"
        time.sleep(_PAUSE_S)


def trailer_number(trailer: dict[str, str], key: str) -> float | None:
    try:
        return values.number_or_none(trailer.get(key))
    except InputError:
        return None


def precursor_mz(monoisotopic: float | None, centre: float, width: float) -> float:
    """The instrument's monoisotopic m/z, unless it has none or it belongs to an ion far from the window."""
    near = monoisotopic and -max(3.0, width / 2) <= monoisotopic - centre <= max(2.5, width / 2)
    return monoisotopic if monoisotopic and near else centre


def sps_masses(trailer: dict[str, str]) -> list[float]:
    """From `SPS Masses` and `SPS Masses Continued`, or before Tune 3 from `SPS Mass 1` and so on."""
    masses = []
    for key, text in trailer.items():
        if key.startswith("sps masses"):
            masses += re.findall(r"[0-9]+\.[0-9]+" if "." in text else r"[0-9]+(?:,[0-9]+)?", text)
        elif re.fullmatch(r"sps mass [0-9]+", key):
            masses.append(str(trailer_number(trailer, key) or 0))
    return [mz for word in masses if (mz := float(word.replace(",", "."))) > 0]


def _scan(raw: Any, number: int, fitted: Analyzer | None) -> Scan:
    event, extra = raw.get_scan_event_for_scan_number(number), raw.get_trailer_extra_information(number)
    trailer = {key.strip(" :").lower(): text for key, text in zip(extra.labels, extra.values, strict=False)}
    scan_filter, level = raw.get_scan_event_string_for_scan_number(number), max(event.ms_order.value, 1)
    stream, profile = raw.get_centroid_stream(number, False), False
    if stream.length:
        mz, intensity = stream.masses, stream.intensities
    else:  # an ion trap has no stream of centroids
        statistics = raw.get_scan_stats_for_scan_number(number)
        points = raw.get_segmented_scan_from_scan_number(number, statistics)
        mz, intensity, profile = points.positions, points.intensities, not statistics.is_centroid_scan
    scan = Scan(
        level,
        *values.tidy(np.array(mz, float), np.array(intensity, float)),
        number=number,
        id=f"controllerType=0 controllerNumber=1 scan={number}",
        rt_s=60 * raw.retention_time_from_scan_number(number),
        injection_ms=trailer_number(trailer, "ion injection time (ms)"),
        analyzer=values.filter_analyzer(scan_filter, fitted),
        activation=values.filter_activation(scan_filter),
        faims_v=values.filter_faims_v(scan_filter),
        profile=profile,
        polarity=values.filter_polarity(scan_filter),
    )
    if level > 1:
        _add_precursors(scan, event, trailer)
    return scan


def _add_precursors(scan: Scan, event: Any, trailer: dict[str, str]) -> None:
    first, *later = (event.get_reaction(i) for i in range(max(event.mass_count, 1)))
    # The method's width is in the trailer. An older instrument leaves the reaction's at 1.
    stated = max(trailer_number(trailer, "ms2 isolation width") or 0, 0)

    def window(reaction: Any) -> tuple[float, float] | None:
        centre = reaction.precursor_mass + reaction.isolation_width_offset
        return values.centred_window(centre, stated or reaction.isolation_width)

    monoisotopic, charge = (
        trailer_number(trailer, "monoisotopic m/z"),
        int(trailer_number(trailer, "charge state") or 0),
    )
    scan.precursor = values.make_precursor(
        precursor_mz(monoisotopic, first.precursor_mass, stated or first.isolation_width),
        [-abs(charge) if scan.polarity == "negative" else charge],
        isolation=window(first),
    )
    scan.parent = max(int(trailer_number(trailer, "master scan number") or 0), 0) or None
    others = [each for each in later if each.precursor_mass != first.precursor_mass]  # not a second activation
    if scan.level == 2:
        ions = [Precursor(each.precursor_mass, isolation=window(each)) for each in others]
    else:
        ions = [Precursor(mz) for mz in sps_masses(trailer) or [each.precursor_mass for each in later[-1:]]]
    scan.further_precursors = tuple(values.distinct(ions))


def _acquired_at(raw: Any) -> datetime | None:
    with suppress(Exception):  # the library's own: the scans matter more
        at = raw._get_wrapped_object_().CreationDate.ToUniversalTime()
        return values.plausible(datetime(at.Year, at.Month, at.Day, at.Hour, at.Minute, at.Second, tzinfo=UTC))
    return None


def _cause(error: Exception) -> str:
    """The library's errors have a .NET stack trace for a text."""
    return str(error).strip().partition("\n")[0][:200]


def _items(path: str, follow: bool) -> Iterator[Record]:
    from fisher_py.raw_file_reader import RawFileReaderAdapter

    try:
        with RawFileReaderAdapter.file_factory(path) as raw:
            if began := _acquired_at(raw):
                yield began
            yield from scans(raw, follow)
    except InputError as error:
        yield from ("failed", error)
    except Exception as error:
        yield "failed"
        yield CutOff(f"the file looks incomplete (cut off) or damaged: Thermo's reader says {_cause(error)!r}")
    yield "end"


def main() -> None:
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the library prints must not get among the scans
    for item in _items(sys.argv[1], "follow" in sys.argv[2:]):
        pickle.dump(item, output)
        output.flush()
    os._exit(0)  # Mono can hang while it shuts down


if __name__ == "__main__":
    main()
