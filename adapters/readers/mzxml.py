"""mzXML, whose MS2 scans may be nested inside their parents."""

import re
from collections.abc import Iterable, Iterator

from pepstream.adapters.readers import values
from pepstream.adapters.readers.analyzers import PeakCheck
from pepstream.adapters.readers.records import Record, attempt
from pepstream.adapters.readers.xmlstream import Element, Layout, discard, elements
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Analyzer, Precursor, Scan

# A scan is whole once its peaks close. Waiting for </scan> would put a parent after the scans nested in it.
_LAYOUT = Layout("scan", "peaks", "msRun", ("scan", "msMassAnalyzer"))
_DURATION = re.compile(r"(-?)PT?(?:([0-9.]+)H)?(?:([0-9.]+)M)?(?:([0-9.eE+-]+)S)?")
_ANALYZERS: dict[str, Analyzer] = {
    "orbitrap": "orbitrap",
    "ftms": "orbitrap",
    "cyclotron": "fticr",
    "icr": "fticr",
    "astral": "astral",
    "tof": "tof",
    "flight": "tof",
    "trap": "ion_trap",
    "itms": "ion_trap",
    "quadrupole": "quadrupole",
}
_MODELS: dict[str, Analyzer] = {"exactive": "orbitrap", "exploris": "orbitrap", "tof": "tof"}


def read(texts: Iterable[str]) -> Iterator[Record]:
    analyzers: dict[str | None, Analyzer | None] = {}
    peak_check = PeakCheck()
    for element in elements(texts, _LAYOUT):
        if isinstance(element, InputError):
            yield element
        elif (parent := element.getparent()) is None or element.tag.endswith("scan"):
            discard(element)
        elif element.tag.endswith("msMassAnalyzer"):
            name = element.get("value", "").lower()
            kind = next((kind for word, kind in _ANALYZERS.items() if word in name), None)
            if kind == "quadrupole":  # msconvert names only the first of an instrument's analysers
                model = " ".join(each.get("value", "") for each in parent.iterchildren("{*}msModel")).lower()
                kind = next((last for word, last in _MODELS.items() if word in model), kind)
            analyzers[parent.get("msInstrumentID")] = kind
        elif element.get("contentType", "m/z-int") == "m/z-int":
            yield attempt(f"scan {parent.get('num')}", _scan, parent, element, analyzers, peak_check)
        else:
            raise InputError(f"peaks stored as {element.get('contentType')!r} are not supported; convert it to mzML")


def _scan(
    element: Element, peaks: Element, analyzers: dict[str | None, Analyzer | None], peak_check: PeakCheck
) -> Scan:
    data = values.unpack(peaks.text, peaks.get("compressionType") == "zlib")
    pairs = values.array(data, ">f8" if peaks.get("precision") == "64" else ">f4")
    if element.get("peaksCount") == "0":  # some writers store one pair of zeros
        pairs = pairs[:0]
    scan_filter = element.get("filterLine", "")
    kinds = set(analyzers.values())
    fitted = analyzers.get(element.get("msInstrumentID")) or (kinds.pop() if len(kinds) == 1 else None)
    faims_v = values.number_or_none(element.get("compensationVoltage"))
    ions = element.findall("{*}precursorMz")
    scan = Scan(
        values.whole_or_none(element.get("msLevel")) or (2 if ions else 1),
        *values.tidy(pairs[0::2], pairs[1::2]),
        number=values.whole_or_none(element.get("num")),
        id=element.get("num"),
        rt_s=_seconds(element.get("retentionTime", "").strip()),
        injection_ms=values.number_or_none(element.get("ionInjectionTime")),
        analyzer=values.filter_analyzer(scan_filter, fitted),
        faims_v=values.filter_faims_v(scan_filter) if faims_v is None else faims_v,
        profile=element.get("centroided") in ("0", "false"),
        polarity=values.polarity_named(element.get("polarity", "")) or values.filter_polarity(scan_filter),
    )
    if ions:
        outer = element.getparent()
        nested_in = None if outer is None else outer.get("num")
        parents = [values.whole_or_none(ion.get("precursorScanNum", nested_in)) or None for ion in ions]
        centre = values.filter_mz(scan_filter) if len(ions) == 1 else None
        precursors = [_precursor(ion, centre, scan.polarity == "negative") for ion in ions]
        listed = list(zip(parents, precursors, strict=True))
        scan.precursor, scan.parent, scan.further_precursors = values.selected(scan.level, listed)
        method = ions[0].get("activationMethod", "")
        scan.activation = values.filter_activation(scan_filter) or values.activation_in(method)
    if not values.filter_analyzer(scan_filter):
        peak_check.correct(scan, only_analyzer=len(set(analyzers.values())) == 1)
    return scan


def _precursor(ion: Element, centre: float | None, negative: bool) -> Precursor | None:
    """The m/z may be the monoisotopic one. Only the scan filter has the `centre` of the isolation window."""
    mz = values.number_or_none(ion.text)
    charge = values.whole_or_none(ion.get("precursorCharge"))
    charges = [charge] if charge else map(values.whole_or_none, ion.get("possibleCharges", "").split(","))
    return values.make_precursor(
        mz,
        [-abs(charge) if negative else charge for charge in charges if charge],
        values.number_or_none(ion.get("precursorIntensity")),
        values.centred_window(centre or mz, values.number_or_none(ion.get("windowWideness"))),
    )


def _seconds(duration: str) -> float | None:
    found = _DURATION.fullmatch(duration)
    if not found:
        return values.number_or_none(duration)
    hours, minutes, seconds = (values.number_or_none(part) or 0 for part in found.groups()[1:])
    return (3600 * hours + 60 * minutes + seconds) * (-1 if found[1] else 1)
