"""MS-Tag: database peptides that explain a spectrum's peaks, as they are or with one substitution (Clauser, 1999)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.chemistry.tolerance import Tolerance, calculated_window
from pepstream.engine.database.digest import Digest, Location, location_of
from pepstream.engine.errors import InputError
from pepstream.engine.methods.ms_tag.identity import ION_TYPES, IdentityTest
from pepstream.engine.methods.shared.immonium import constraints_from
from pepstream.engine.methods.shared.substitutions import WIDEST_SHIFT_DA, Substitutions
from pepstream.engine.methods.shared.windows import peptides_within
from pepstream.engine.scan import Scan

_MOST_CANDIDATES = 1_000_000


@dataclass(frozen=True, slots=True)
class MsTagHit:
    """A peptidoform that passes the test, with every place that gives it."""

    peptide: str  # as the spectrum shows it, in ProForma
    database_peptide: str
    substitution: str | None  # as in A4V
    shift_da: float
    charge: int
    unexplained: int
    peaks: int
    ppm: float
    places: tuple[Location, ...]


def search_ms_tag(
    scan: Scan,
    digest: Digest,
    *,
    tol: str = "10ppm",
    fragment_tol: str = "1000ppm",
    ions: Iterable[str] = ION_TYPES,
    unexplained: int = 0,
    peaks: int = 25,
    require: Iterable[str] = (),
    immonium: Iterable[float] = (),
    homology: bool = False,
    max_shift_da: float = WIDEST_SHIFT_DA,
) -> list[MsTagHit]:
    """Peptides that fit the precursor and leave at most `unexplained` of the `peaks` highest peaks unexplained.

    The fewest unexplained come first, then those without a substitution, then the smallest precursor error.
    """
    immonium, tolerance = list(immonium), Tolerance.parse(tol)
    constraints = constraints_from(require, immonium, digest.residue_da)
    substitutions = Substitutions(digest, max_shift_da) if homology else None
    hits = []
    for test in IdentityTest.for_scan(scan, digest.settings.charges, fragment_tol, ions, unexplained, peaks, immonium):
        low_da, high_da = (mh - PROTON_DA for mh in calculated_window(test.mass_da + PROTON_DA, tolerance))
        places: dict[tuple[Peptide, str, str | None, float, int], list[Location]] = {}
        for start, end, peptide, label, shift_da in _candidates(digest, low_da, high_da, substitutions):
            if all(residues.intersection(peptide.sequence) for residues in constraints):
                left = test.unexplained(peptide)
                if left <= unexplained:
                    key = peptide, digest.sequence(start, end), label, shift_da, left
                    places.setdefault(key, []).append(location_of(digest.proteome, start, end))
        for (peptide, known, label, shift_da, left), where in places.items():
            ppm = round(1e6 * (test.mass_da - peptide.mass_da) / (peptide.mass_da + PROTON_DA), 2)
            counts = test.charge, left, len(test.peaks)
            hits.append(MsTagHit(peptide.proforma, known, label, round(shift_da, 4), *counts, ppm, tuple(where)))
    return sorted(hits, key=lambda hit: (hit.unexplained, bool(hit.substitution), abs(hit.ppm), hit.peptide))


def _candidates(
    digest: Digest, low_da: float, high_da: float, substitutions: Substitutions | None
) -> Iterator[tuple[int, int, Peptide, str | None, float]]:
    for kinds in digest.variable_sets:
        shift_da = digest.shift_da(kinds)
        starts, ends = peptides_within(digest, low_da - shift_da, high_da - shift_da, _MOST_CANDIDATES)
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            yield from ((start, end, peptide, None, 0.0) for peptide in digest.peptidoforms(start, end, kinds))
    if not (substitutions and substitutions.table):
        return
    least, most = substitutions.table[0].shift_da, substitutions.table[-1].shift_da
    starts, ends = peptides_within(digest, low_da - most, high_da - least)
    sums = np.r_[0.0, digest.letter_da[digest.text].cumsum()]
    masses = sums[ends] - sums[starts] + digest.ends_da
    possible = substitutions.any_between(low_da - masses, high_da - masses)
    if (count := int(possible.sum())) > _MOST_CANDIDATES:
        raise InputError(
            f"{count:,} peptides are one substitution away from the precursor, and the limit is {_MOST_CANDIDATES:,}: "
            "name an enzyme, narrow the tolerance or the largest shift, or take a smaller database"
        )
    for start, end, mass_da in zip(*(column[possible].tolist() for column in (starts, ends, masses)), strict=True):
        for position, each in substitutions.within(start, end, low_da - mass_da, high_da - mass_da):
            if fold_isoleucine(each.old) != fold_isoleucine(each.new):  # I for L is the identity match again
                changed = substitutions.apply(next(digest.peptidoforms(start, end)), position, each)
                yield start, end, changed, each.label(position), each.shift_da
