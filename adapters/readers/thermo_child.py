"""The child process of `thermo.read`. It pickles scans, "idle", and last an InputError or "end", to its output."""

import os
import pickle
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from pepstream.adapters.readers import values
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Analyzer, Scan
from pepstream.engine.text.files import CutOff

_PAUSE_S = 0.2


def scans(raw: Any, follow: bool) -> Iterator[Scan | str]:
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
                yield _scan(raw, number, fitted)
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
    )
    if level > 1:
        reaction = event.get_reaction(0)
        centre, width = reaction.precursor_mass, reaction.isolation_width
        charge = int(trailer_number(trailer, "charge state") or 0)
        scan.precursor = values.make_precursor(
            precursor_mz(trailer_number(trailer, "monoisotopic m/z"), centre, width),
            [-abs(charge) if " - " in scan_filter[:12] else charge],
            isolation=values.centred_window(centre + reaction.isolation_width_offset, width),
        )
    return scan


def _items(path: str, follow: bool) -> Iterator[Scan | str | InputError]:
    from fisher_py.raw_file_reader import RawFileReaderAdapter

    try:
        with RawFileReaderAdapter.file_factory(path) as raw:
            yield from scans(raw, follow)
    except InputError as error:
        yield error
    except Exception as error:  # the library's own, with a .NET stack trace for a text
        cause = str(error).strip().partition("\n")[0][:200]
        yield CutOff(f"the file looks incomplete (cut off) or damaged: Thermo's reader says {cause!r}")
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
