"""mzML, read in sequence: its index is often wrong and is never used. Terms are matched by accession."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepstream.adapters.readers import numpress, values
from pepstream.adapters.readers.analyzers import PeakCheck
from pepstream.adapters.readers.records import Record, attempt
from pepstream.adapters.readers.xmlstream import Element, Layout, discard, elements
from pepstream.engine.arrays import Doubles
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Activation, Analyzer, Polarity, Precursor, Scan

Terms = dict[str | None, Element]

_MS_LEVEL, _MS1_SPECTRUM, _PROFILE = "MS:1000511", "MS:1000579", "MS:1000128"
_NEGATIVE, _POSITIVE = "MS:1000129", "MS:1000130"
_START_TIME, _INJECTION_TIME, _FILTER = "MS:1000016", "MS:1000927", "MS:1000512"
_FAIMS, _MOBILITY = "MS:1001581", "MS:1002815"
_SELECTED_MZ, _OLD_MZ, _PEAK_INTENSITY = "MS:1000744", "MS:1000040", "MS:1000042"
_CHARGE, _POSSIBLE_CHARGE = "MS:1000041", "MS:1000633"
_TARGET_MZ, _LOWER_OFFSET, _UPPER_OFFSET = "MS:1000827", "MS:1000828", "MS:1000829"
_WIDTH, _LOWER_LIMIT, _UPPER_LIMIT = "MS:1000023", "MS:1000794", "MS:1000793"  # obsolete, but still written
_MZ_ARRAY, _INTENSITY_ARRAY, _UNCOMPRESSED = "MS:1000514", "MS:1000515", "MS:1000576"
_MOBILITY_ARRAYS, _MOBILITY_UNIT = ("MS:1003006", "MS:1003008"), "MS:1002814"

_SECONDS = {"UO:0000031": 60.0, "MS:1000038": 60.0, "minute": 60.0, "UO:0000032": 3600.0, "UO:0000028": 1e-3}
_DTYPES = {"MS:1000523": "<f8", "MS:1000521": "<f4", "MS:1000522": "<i8", "MS:1000519": "<i4"}
_ZLIB = {"MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088"}
_NUMPRESS: dict[str, Callable[[bytes], Doubles]] = {
    **dict.fromkeys(("MS:1002312", "MS:1002746"), numpress.linear),
    **dict.fromkeys(("MS:1002313", "MS:1002747"), numpress.positive_integers),
    **dict.fromkeys(("MS:1002314", "MS:1002748"), numpress.short_logged),
}
_ANALYZERS: dict[str, Analyzer] = {
    "MS:1000484": "orbitrap",
    "MS:1000079": "fticr",
    "MS:1000084": "tof",
    "MS:1003379": "astral",
    "MS:1000081": "quadrupole",
    **dict.fromkeys(("MS:1000264", "MS:1000082", "MS:1000291", "MS:1000078", "MS:1000083"), "ion_trap"),
}
_ACTIVATIONS: dict[str | None, str] = {
    **dict.fromkeys(("MS:1000133", "MS:1000433", "MS:1002472", "MS:1002679"), "cid"),
    **dict.fromkeys(("MS:1000422", "MS:1002481", "MS:1002678"), "hcd"),
    **dict.fromkeys(("MS:1000250", "MS:1003294"), "ecd"),
    "MS:1000598": "etd",
    "MS:1002631": "ethcd",
    "MS:1003182": "etcid",
}
_PARENTS_KEPT = 1000
_LAYOUT = Layout("spectrum", "spectrum", "spectrumList", ("referenceableParamGroup", "instrumentConfiguration"))


def read(texts: Iterable[str]) -> Iterator[Record]:
    document, first = _Document(), True
    for element in elements(texts, _LAYOUT):
        if isinstance(element, InputError):
            yield element
        elif element.tag.endswith("spectrum"):
            if first and (began := _acquired_at(element)):
                yield began
            record, first = attempt(f"spectrum {element.get('id')!r}", document.scan, element), False
            discard(element)
            yield record
        else:
            document.define(element)


class _Document:
    """What spectra refer to: parameter groups, instrument configurations and their parent scans."""

    def __init__(self) -> None:
        self._groups: dict[str | None, Terms] = {}
        self._analyzers: dict[str | None, Analyzer | None] = {}
        self._faims_of: dict[str | None, float] = {}
        self._peak_check = PeakCheck()

    def define(self, element: Element) -> None:
        if element.tag.endswith("Group"):
            self._groups[element.get("id")] = self._terms(element)
            return
        # Ions are measured in the last analyser that they pass, and in a quadrupole only if there is no other.
        parts = sorted(element.iter("{*}analyzer"), key=lambda part: part.get("order", "").zfill(4))
        kinds = [_ANALYZERS[term] for part in parts for term in self._terms(part) if term in _ANALYZERS]
        kinds.sort(key=lambda kind: kind != "quadrupole")
        self._analyzers[element.get("id")] = kinds[-1] if kinds else None

    def scan(self, spectrum: Element) -> Scan | None:
        """None for a spectrum that is not a mass spectrum, such as a UV detector's."""
        terms: Terms = {}
        arrays: dict[str, NDArray[Any]] = {}
        acquisition, selections = None, []
        for child in spectrum:
            if accession := child.get("accession"):
                terms[accession] = child
            elif (tag := child.tag).endswith("binaryDataArrayList"):
                arrays = self._arrays(child, is_ms1=_value(terms, _MS_LEVEL) == "1")
            elif tag.endswith("scanList"):
                acquisition = next(child.iterchildren("{*}scan"), None)
            elif tag.endswith("precursorList"):
                selections = list(child.iterchildren("{*}precursor"))
            elif tag.endswith("spectrumDescription"):
                raise InputError("this is mzML 1.0, withdrawn in 2009; convert the file to mzML 1.1 with msconvert")
            else:
                terms |= self._terms(child)
        level = values.whole_or_none(_value(terms, _MS_LEVEL))
        if level is None and _MZ_ARRAY not in arrays:
            return None
        if acquisition is not None:
            terms |= self._terms(acquisition)
        selection = selections[0] if selections else None
        chosen = {} if selection is None else self._terms(selection)
        native_id, scan_filter = spectrum.get("id"), _value(terms, _FILTER) or ""
        level = level or (1 if selection is None or _MS1_SPECTRUM in terms else 2)
        polarity = _polarity(terms, scan_filter)
        ions = [
            (values.scan_number(each.get("spectrumRef")), ion)
            for each in selections
            for ion in self._precursors(each, chosen if each is selection else self._terms(each), polarity)
        ]
        precursor, parent, further = values.selected(level, ions) if ions else values.Selected()
        mz, intensity = arrays.get(_MZ_ARRAY, np.empty(0)), arrays.get(_INTENSITY_ARRAY, np.empty(0))
        scan = Scan(
            level,
            *values.tidy(mz, intensity),
            precursor=precursor,
            number=values.scan_number(native_id),
            id=native_id,
            rt_s=_seconds(terms),
            injection_ms=_number(terms, _INJECTION_TIME),
            analyzer=values.filter_analyzer(scan_filter, self._analyzer(spectrum, acquisition)),
            activation=None if selection is None else _activation(chosen, scan_filter),
            faims_v=self._faims_v(native_id, terms, scan_filter, selection),
            ion_mobility=_number(terms, _MOBILITY) or _number(chosen, _MOBILITY),
            profile=_PROFILE in terms,
            polarity=polarity,
            parent=parent,
            further_precursors=further,
        )
        if _MOBILITY in arrays:
            scan.mobilities = values.beside_peaks(arrays[_MOBILITY], mz, intensity)
        if not values.filter_analyzer(scan_filter):
            self._peak_check.correct(scan, only_analyzer=len(set(self._analyzers.values())) == 1)
        return scan

    def _terms(self, element: Element) -> Terms:
        """The cvParams at any depth, with those of the groups referred to. The first of a kind counts."""
        terms: Terms = {}
        for each in element.iter():
            if accession := each.get("accession"):
                terms.setdefault(accession, each)
            elif (name := each.get("ref")) and each.tag.endswith("GroupRef"):
                if name not in self._groups:
                    raise InputError(f"the parameter group {name!r} is not defined")
                terms = self._groups[name] | terms
            elif each.get("name") == "filter string":  # OpenMS writes it as a userParam
                terms.setdefault(_FILTER, each)
        return terms

    def _arrays(self, array_list: Element, *, is_ms1: bool) -> dict[str, NDArray[Any]]:
        arrays = {}
        for element in array_list:
            terms = self._terms(element)
            kind = _MZ_ARRAY if _MZ_ARRAY in terms else _INTENSITY_ARRAY if _INTENSITY_ARRAY in terms else None
            if kind is None and is_ms1 and _are_mobilities(terms):
                kind = _MOBILITY
            if kind:
                binary = element[-1] if element[-1].tag.endswith("binary") else element.find("{*}binary")
                arrays[kind] = _decode(None if binary is None else binary.text, terms)
        return arrays

    def _precursors(self, selection: Element, terms: Terms, polarity: Polarity | None) -> Iterator[Precursor | None]:
        """One for each selected ion. With none, the isolation window stands for it."""
        target, elements = _number(terms, _TARGET_MZ), list(selection.iter("{*}selectedIon"))
        for element in elements or [selection]:
            ion = self._terms(element) if len(elements) > 1 else terms
            charges = [values.whole_or_none(_value(ion, _CHARGE))]
            if not charges[0] and _POSSIBLE_CHARGE in ion:
                possible = (term for term in element if term.get("accession") == _POSSIBLE_CHARGE)
                charges = [values.whole_or_none(term.get("value")) for term in possible]
            if polarity == "negative":
                charges = [-abs(charge) for charge in charges if charge]
            mz = _number(ion, _SELECTED_MZ) or _number(ion, _OLD_MZ) or target
            yield values.make_precursor(mz, charges, _number(ion, _PEAK_INTENSITY), _isolation(terms, target or mz))

    def _analyzer(self, spectrum: Element, acquisition: Element | None) -> Analyzer | None:
        name = None if acquisition is None else acquisition.get("instrumentConfigurationRef")
        if name is None and None not in self._analyzers:
            run = next(spectrum.iterancestors("{*}run"), spectrum)
            self._analyzers[None] = self._analyzers.get(run.get("defaultInstrumentConfigurationRef"))
        return self._analyzers.get(name)

    def _faims_v(
        self, native_id: str | None, terms: Terms, scan_filter: str, selection: Element | None
    ) -> float | None:
        volts = _number(terms, _FAIMS) if _FAIMS in terms else values.filter_faims_v(scan_filter)
        if volts is None and self._faims_of and selection is not None:
            volts = self._faims_of.get(selection.get("spectrumRef", ""))
        if volts is not None:
            self._faims_of[native_id] = volts
            if len(self._faims_of) > _PARENTS_KEPT:
                del self._faims_of[next(iter(self._faims_of))]
        return volts


def _value(terms: Terms, accession: str) -> str | None:
    return terms[accession].get("value") if accession in terms else None


def _number(terms: Terms, accession: str) -> float | None:
    return values.number_or_none(terms[accession].get("value")) if accession in terms else None


def _acquired_at(spectrum: Element) -> datetime | None:
    """A time without a zone is taken as this computer's."""
    run = next(spectrum.iterancestors("{*}run"), spectrum)
    try:
        began = datetime.fromisoformat(run.get("startTimeStamp", "").strip())
    except ValueError:
        return None
    return values.plausible(began)


def _are_mobilities(terms: Terms) -> bool:
    """Whether an array holds 1/K0. The general terms are also used for drift times, so there the unit decides."""
    return any(term in _MOBILITY_ARRAYS or each.get("unitAccession") == _MOBILITY_UNIT for term, each in terms.items())


def _polarity(terms: Terms, scan_filter: str) -> Polarity | None:
    if (_NEGATIVE in terms) == (_POSITIVE in terms):
        return values.filter_polarity(scan_filter)
    return "negative" if _NEGATIVE in terms else "positive"


def _isolation(terms: Terms, centre: float | None) -> tuple[float, float] | None:
    if window := values.window(centre, _number(terms, _LOWER_OFFSET), _number(terms, _UPPER_OFFSET)):
        return window
    low, high = _number(terms, _LOWER_LIMIT), _number(terms, _UPPER_LIMIT)
    return (low, high) if low and high and low < high else values.centred_window(centre, _number(terms, _WIDTH))


def _seconds(terms: Terms) -> float | None:
    time = _number(terms, _START_TIME)
    if time is None:
        return None
    term = terms[_START_TIME]
    return time * _SECONDS.get(term.get("unitAccession") or term.get("unitName", ""), 1.0)


def _activation(terms: Terms, scan_filter: str) -> Activation | None:
    named = values.activation_in(" ".join([_ACTIVATIONS[term] for term in terms if term in _ACTIVATIONS]))
    if named in (None, "etd", "cid"):  # older converters leave out supplemental activation, and call HCD CID
        return values.filter_activation(scan_filter) or named
    return named


def _decode(text: str | None, terms: Terms) -> NDArray[Any]:
    zipped = not _ZLIB.isdisjoint(terms)
    data = values.unpack(text, zipped)
    dtype = None
    for term in terms:
        if term in _NUMPRESS:
            return _NUMPRESS[term](data)
        dtype = _DTYPES.get(term or "", dtype)
    if not data:
        return np.empty(0)
    if not zipped and _UNCOMPRESSED not in terms:
        for name in (term.get("name", "") for term in terms.values()):
            if "compression" in name:
                raise InputError(f"{name!r} is not supported; convert the file with zlib, numpress or no compression")
    if dtype is None:
        raise InputError("an array does not say whether its numbers have 32 or 64 bits")
    return values.array(data, dtype)
