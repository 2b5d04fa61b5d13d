"""What the earlier runs of a sample fragmented, on one clock.

`summarize_run` keeps what is needed of one run, and `PriorRuns.of` joins such summaries. Ten runs hold over a million
ions, so these stay in arrays, and an object is made for one only when it is asked for.
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, Self, overload

import msgpack
import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.errors import InputError
from pepstream.engine.results import Match, Result, further_psms

_NEIGHBOURS = 9  # common peptides that give the shift between two runs at one time
_NEAR_MISS = 0.1  # a q-value that deserves another try, for a decoy as for a target
_LANDMARK_S, _PEPTIDES_PER_LANDMARK = 5.0, 5  # at least this much time, and this many peptides, to each

# A summary is a msgpack map, compressed by zlib. It is stored for years: change nothing of it without a new version.
_VERSION = 1
_PEPTIDE = np.dtype([("mass_da", "<f8"), ("evalue", "<f8")])  # in the order in which they were first identified
_PSM = np.dtype([("rt_s", "<f8"), ("peptide", "<i4"), ("charge", "u1"), ("isotope", "i1")])  # in order of time
_UNIDENTIFIED = np.dtype([("rt_s", "<f8"), ("mass_da", "<f8"), ("charge", "<i8")])  # the strongest first


@dataclass(slots=True)
class PriorIon:
    """A peptidoform that an earlier run identified, or without a `match`, an ion that it left unidentified."""

    mass_da: float  # without its run's offset
    offset_ppm: float
    first_s: float
    last_s: float
    ions: set[tuple[int, int]]  # charge (0 if unknown) and isotope
    match: Match | None = None
    rank: float = 0.0  # of an unidentified ion: the part of its run's others that had more signal


def summarize_run(results: Iterable[Result]) -> bytes:
    """What later runs of the sample need to know of this one. `results` have final verdicts, and need no peaks."""
    found, misses, errors_ppm = [], [], []
    for result in results:
        scan, precursor = result.scan, result.scan.precursor
        if scan.level != 2 or scan.rt_s is None:
            continue
        if result.identified and result.match:
            found.append((scan.rt_s, result.match))
            errors_ppm.append(result.match.ppm)
        elif precursor and not (result.verdict and result.verdict.q_value <= _NEAR_MISS):
            signal = (precursor.intensity or 1.0) * (scan.injection_ms or 1.0)
            misses.append((signal, scan.rt_s, precursor.mz, precursor.charge or 0))
        found += [(scan.rt_s, each) for each, verdict in further_psms(result.match, result.verdict) if verdict.accepted]
    found.sort(key=lambda psm: psm[0])
    misses.sort(key=lambda miss: (-miss[0], miss[1]))
    offset_ppm = median(errors_ppm) if errors_ppm else 0.0  # a further match's mass may not have been measured
    best: dict[str, Match] = {}
    for _, match in found:
        if match.evalue < best.setdefault(match.proforma, match).evalue:
            best[match.proforma] = match
    numbers = {proforma: number for number, proforma in enumerate(best)}
    psms = [(rt_s, numbers[match.proforma], match.charge, match.isotope) for rt_s, match in found]
    ions = [(rt_s, mass_of(mz / (1 + offset_ppm * 1e-6), charge or 1), charge) for _, rt_s, mz, charge in misses]
    summary = {
        "version": _VERSION,
        "offset_ppm": offset_ppm,
        "proformas": list(best),
        "sequences": [match.peptide for match in best.values()],
        "sole_proteins": [match.proteins[0] if len(match.proteins) == 1 else None for match in best.values()],
        "matches": [pack_match(match) for match in best.values()],
        "peptides": np.array([(match.mass_da, match.evalue) for match in best.values()], _PEPTIDE).tobytes(),
        "psms": np.array(psms, _PSM).tobytes(),
        "unidentified": np.array(ions if found else [], _UNIDENTIFIED).tobytes(),  # a failed run says nothing of them
    }
    return zlib.compress(msgpack.packb(summary), 1)


class PriorPeptides(Mapping[str, PriorIon]):
    """The identified peptidoforms by ProForma, each with its best match. They are numbered in the order found."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.sequences: list[str] = []
        self.sole_proteins: list[str | None] = []  # None for a shared peptide
        self.first_s: Doubles = np.empty(0)
        self.evalues: Doubles = np.empty(0)
        self.last_s: Doubles = np.empty(0)
        self._masses_da: Doubles = np.empty(0)
        self._offsets_ppm: Doubles = np.empty(0)
        self._matches: list[bytes] = []
        self._ions: Ints = np.empty(
            0, np.int64
        )  # ascending; number, charge and isotope + 128, the last two a byte each

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __getitem__(self, proforma: str) -> PriorIon:
        return self.at(self.numbers[proforma])

    def at(self, number: int) -> PriorIon:
        first, end = self._ions.searchsorted([number << 16, (number + 1) << 16])
        ions = {(ion >> 8 & 255, (ion & 255) - 128) for ion in self._ions[first:end].tolist()}
        return PriorIon(
            self._masses_da.item(number),
            self._offsets_ppm.item(number),
            self.first_s.item(number),
            self.last_s.item(number),
            ions,
            unpack_match(self._matches[number]),
        )

    def add(self, summary: Mapping[str, Any]) -> tuple[Doubles, Doubles]:
        """Take in a run. Returns some of its times, and the shifts that bring them to the first run's clock."""
        peptides, psms = np.frombuffer(summary["peptides"], _PEPTIDE), np.frombuffer(summary["psms"], _PSM)
        before, known = len(self), self.numbers
        numbers = np.array([known.setdefault(proforma, len(known)) for proforma in summary["proformas"]], np.int64)
        first_s, new = psms["rt_s"][np.unique(psms["peptide"], return_index=True)[1]], numbers >= before
        alignment = _alignment(first_s[~new], self.first_s[numbers[~new]])
        added = len(self) - before
        self.first_s = np.append(self.first_s, _aligned(first_s[new], alignment))
        self.evalues = np.append(self.evalues, peptides["evalue"][new])
        self._masses_da = np.append(self._masses_da, peptides["mass_da"][new])
        self._offsets_ppm = np.append(self._offsets_ppm, np.full(added, summary["offset_ppm"]))
        self.last_s = np.append(self.last_s, self.first_s[before:])
        owners = numbers[psms["peptide"]]
        np.maximum.at(self.last_s, owners, _aligned(psms["rt_s"], alignment))
        ions = owners << 16 | psms["charge"].astype(np.int64) << 8 | psms["isotope"].astype(np.int64) + 128
        ions = np.sort(np.append(self._ions, ions))
        self._ions = ions[np.diff(ions, prepend=-1) > 0]
        better = np.flatnonzero(new | (peptides["evalue"] < self.evalues[numbers]))
        self.evalues[numbers[better]] = peptides["evalue"][better]
        columns: dict[str, list[Any]] = {
            "sequences": self.sequences,
            "sole_proteins": self.sole_proteins,
            "matches": self._matches,
        }
        places, targets = better.tolist(), numbers[better].tolist()
        for key, column in columns.items():
            column += [None] * added
            for number, value in zip(targets, map(summary[key].__getitem__, places), strict=True):
                column[number] = value
        return alignment


class UnidentifiedIons(Sequence[PriorIon]):
    """Run after run, and within a run the strongest first."""

    def __init__(self) -> None:
        self._runs: list[tuple[float, Doubles, Doubles, Ints]] = []  # mass offset; times, masses and charges
        self._starts = [0]

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> PriorIon: ...
    @overload
    def __getitem__(self, index: slice) -> list[PriorIon]: ...
    def __getitem__(self, index: int | slice) -> PriorIon | list[PriorIon]:
        number = range(len(self))[index]
        if isinstance(number, range):
            return [self[each] for each in number]
        run = bisect_right(self._starts, number) - 1
        (offset_ppm, times_s, masses_da, charges), place = self._runs[run], number - self._starts[run]
        rt_s, ions = times_s.item(place), {(charges.item(place), 0)}
        return PriorIon(masses_da.item(place), offset_ppm, rt_s, rt_s, ions, None, place / len(times_s))

    def times_s(self) -> Doubles:
        return np.concatenate([np.empty(0), *(times_s for _, times_s, _, _ in self._runs)])

    def add(self, summary: Mapping[str, Any], alignment: tuple[Doubles, Doubles]) -> None:
        ions = np.frombuffer(summary["unidentified"], _UNIDENTIFIED)
        times_s = _aligned(ions["rt_s"], alignment)
        self._runs.append((summary["offset_ppm"], times_s, ions["mass_da"].copy(), ions["charge"].copy()))
        self._starts.append(len(self) + len(ions))


class PriorRuns:
    """Times are those of the first run; each later one is aligned by the peptides that it has in common."""

    def __init__(self) -> None:
        self.peptides = PriorPeptides()
        self.unidentified = UnidentifiedIons()
        self.landmarks: set[str] = set()  # the surest peptide of each stretch of time, to align a new run by
        # All but the landmarks in order of elution: peptides by their numbers, and the unidentified numbered on.
        self.schedule = np.empty(0, np.int32)
        self.last_s: Doubles = np.empty(0)  # when each of the schedule was last fragmented

    @classmethod
    def of(cls, summaries: Iterable[bytes]) -> Self:
        """Join what `summarize_run` made of each run, the oldest first."""
        prior = cls()
        for summary in map(_read, summaries):
            prior.unidentified.add(summary, prior.peptides.add(summary))
        peptides = prior.peptides
        in_order = peptides.first_s.argsort(kind="stable").tolist()
        prior.landmarks = _landmarks(peptides, in_order)
        others = np.array(
            [number for number in in_order if peptides.sequences[number] not in prior.landmarks], np.int64
        )
        numbers = np.append(others, len(peptides) + np.arange(len(prior.unidentified)))
        times_s = prior.unidentified.times_s()
        order = np.append(-peptides.first_s[others], -times_s).argsort(kind="stable")[::-1]
        prior.schedule = numbers[order].astype(np.int32)
        prior.last_s = np.append(peptides.last_s[others], times_s)[order]
        return prior

    def scheduled(self, place: int) -> PriorIon:
        number, peptides = self.schedule.item(place), len(self.peptides)
        return self.peptides.at(number) if number < peptides else self.unidentified[number - peptides]

    @property
    def in_vain(self) -> UnidentifiedIons:
        """Another name for `unidentified`, which users' policies may have."""
        return self.unidentified


def _read(summary: bytes) -> dict[str, Any]:
    try:
        keys: dict[str, Any] = msgpack.unpackb(zlib.decompress(summary))
        version = keys["version"]
    except (zlib.error, ValueError, TypeError, KeyError) as error:
        raise InputError(f"the summary of an earlier run is damaged: {error}") from None
    if version != _VERSION:
        raise InputError(f"the summary of an earlier run has version {version}, which needs a later release")
    return keys


def pack_match(match: Match) -> bytes:
    """A whole match as one object, which takes little memory and is quick to copy."""
    return msgpack.packb(_match_fields(match))


def unpack_match(packed: bytes) -> Match:
    return _match_from(msgpack.unpackb(packed, use_list=False))


def _match_fields(match: Match) -> tuple[Any, ...]:
    m = match
    named = m.peptide, m.proforma, m.charge, m.proteins, m.decoy
    scores = m.xcorr, m.delta_cn, m.evalue, m.mass_da, m.ppm, m.isotope, m.missed_cleavages, m.candidates
    second = m.second and _match_fields(m.second)
    return *named, *scores, m.features.astype("<f4").tobytes(), m.ranking, m.sites, second


def _match_from(fields: tuple[Any, ...]) -> Match:
    *plain, features, ranking, sites, second = fields
    values: list[Any] = [*plain, np.frombuffer(features, "<f4"), ranking, sites, second and _match_from(second)]
    return Match(*values)


def _alignment(own_s: Doubles, earlier_s: Doubles) -> tuple[Doubles, Doubles]:
    """The median time and shift of each few neighbours, among the peptides that two runs have in common."""
    if not len(own_s):
        return np.zeros(1), np.zeros(1)
    shifts_s = earlier_s - own_s
    points = np.column_stack([own_s, shifts_s])[np.lexsort([shifts_s, own_s])]
    size, longer = divmod(len(points), len(points) // _NEIGHBOURS + 1)
    split = longer * (size + 1)
    stretches = points[:split].reshape(-1, size + 1, 2), points[split:].reshape(-1, size, 2)
    times_s, shifts_s = np.concatenate([np.median(each, axis=1) for each in stretches if len(each)]).T
    return times_s, shifts_s


def _aligned(times_s: Doubles, alignment: tuple[Doubles, Doubles]) -> Doubles:
    aligned: Doubles = times_s + np.interp(times_s, *alignment)
    return aligned


def _landmarks(peptides: PriorPeptides, in_order: Iterable[int]) -> set[str]:
    times_s, evalues = peptides.first_s.tolist(), peptides.evalues.tolist()
    landmarks: set[str] = set()
    stretch: list[int] = []
    for number in in_order:
        stretch.append(number)
        if len(stretch) >= _PEPTIDES_PER_LANDMARK and times_s[number] - times_s[stretch[0]] >= _LANDMARK_S:
            landmarks.add(min((evalues[each], peptides.sequences[each]) for each in stretch)[1])
            stretch = []
    return landmarks
