"""The second look's search: tags find database peptides that agree with a spectrum on one side, and a substitution
or a modification is sought for the rest.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numba
import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of, mz_of
from pepstream.engine.chemistry.modifications import UNIMOD
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.database.digest import BARRIER_DA, STOP, Digest
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.methods.denovo.evidence import Evidence
from pepstream.engine.methods.denovo.search import evidence_for, sequence_de_novo
from pepstream.engine.methods.denovo.tags import best_tags
from pepstream.engine.methods.shared.substitutions import Substitutions
from pepstream.engine.methods.shared.tag_sites import locate
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.second_look.finding import Finding, Kind
from pepstream.engine.settings import Settings

_TAGS = 30
_EXPLAINED = 10  # candidates
_LEAST_SCORE = 20.0
_LEAST_SHARE = 0.6  # of the de novo score: a rich spectrum lends even a wrong peptide some support
_LEAST_LEAD = 3.0  # over the best unrelated peptide
_SHORTEST = 7
_WINDOW_MZ = 2.5  # how far from the precursor an isolated ion may lie

# What each kind of explanation costs in score: about the logarithm of how many such explanations there are.
_COMMON, _REAGENT, _SUBSTITUTION, _RARE, _IN_UNIMOD, _UNKNOWN = 2.0, 3.0, 4.0, 5.0, 7.0, 9.0
_LOOSE_END, _ISOTOPE = 4.0, 1.5
_TERMINI = {"^": "nterm", "$": "cterm"}
# Where modifications usually sit, and where they seldom do. ^ is the N terminus, $ the C terminus.
_SITES = {
    "Acetyl": ("^", "K"),
    "Amidated": ("", "$"),
    "Carbamidomethyl": ("C", "^KHM"),
    "Carbamyl": ("", "^K"),
    "Cysteinyl": ("", "C"),
    "Deamidated": ("N", "QR"),
    "Dimethyl": ("", "^KR"),
    "Dioxidation": ("W", "MC"),
    "Formyl": ("", "^KST"),
    "GG": ("", "K"),
    "Gln->pyro-Glu": ("Q", ""),
    "Glu->pyro-Glu": ("E", ""),
    "HexNAc": ("", "NST"),
    "Methyl": ("", "KRHE"),
    "Oxidation": ("MW", "PH"),
    "Phospho": ("STY", ""),
    "Propionamide": ("C", ""),
    "Succinyl": ("", "K"),
    "Trimethyl": ("", "K"),
}
_BY_MASS = sorted(UNIMOD, key=lambda entry: entry.mass_da)
_MASSES_DA = [entry.mass_da for entry in _BY_MASS]


@dataclass(frozen=True, slots=True)
class _Explanation:
    score: float
    kind: Kind
    change: str
    shift_da: float
    peptide: Peptide
    known: str = ""  # the database's sequence
    starts: tuple[int, ...] = ()
    charge: int = 0


class ErrorTolerantSearch:
    """`max_shift_da` bounds the difference in mass between a spectrum's peptide and the database's.

    It is widened to take in a fixed modification, such as a label, that is missing or sits on a further site.
    """

    def __init__(self, proteome: Proteome, settings: Settings, max_shift_da: float = 250) -> None:
        fixed = tuple(each for each in settings.fixed_mod if not each.on_some_termini)
        self._digest = Digest(
            proteome, replace(settings, fixed_mod=fixed, max_variable_mods=min(settings.max_variable_mods, 2))
        )
        self._substitutions, self._fixed = Substitutions(self._digest, max_shift_da), fixed
        self._reagents = {each.name for each in fixed}
        self._max_shift_da = max([max_shift_da, *(abs(each.mass_da) + 4 for each in fixed)])
        peptide = Peptide.with_fixed("GASPVTK", fixed)  # compile the kernels now
        mz = np.sort(np.r_[peptide.fragment_mz("b"), peptide.fragment_mz("y")])
        scan = Scan(2, mz, np.ones(mz.size, np.float32), Precursor(mz_of(peptide.mass_da, 1), 1))
        self.examine(scan)
        sequence_de_novo(scan, self._digest.settings)

    def examine(self, scan: Scan) -> Finding | None:
        """None if nothing explains the scan well, or if a peptide does so as it stands."""
        finding = self.read(scan)
        return finding if finding and finding.kind not in ("unchanged", "cleavage") else None

    def read(self, scan: Scan) -> Finding | None:
        """As `examine`, but also a peptide that is `unchanged`, or differs only by its `cleavage`."""
        if scan.activation in ("etd", "ecd"):
            return None
        measured, scan = scan, _recalibrated(scan, self._digest.settings)
        found = sorted(self._explanations(scan), key=lambda each: -each.score)
        if not found or found[0].score < _LEAST_SCORE:
            return None
        best = found[0]
        rival = next((each.score for each in found if not _related(each.peptide.sequence, best.peptide.sequence)), 0.0)
        if best.score - rival < _LEAST_LEAD:
            return None
        free = sequence_de_novo(scan, self._digest.settings, top=1)
        if free and free.sequences and best.score < _LEAST_SHARE * free.sequences[0].score:
            return None
        assert measured.precursor
        names = self._digest.proteome.names
        proteins = tuple({names[entry]: None for entry in self._digest.entry_of(np.array(best.starts))})
        return Finding(
            kind=best.kind,
            peptide=best.known,
            proforma=best.peptide.proforma,
            change=best.change,
            shift_da=round(best.shift_da, 4),
            proteins=proteins,
            score=round(best.score, 1),
            charge=best.charge,
            precursor_mz=measured.precursor.mz,
            scan=scan.number,
            rt_s=scan.rt_s,
            id=scan.id,
        )

    def _explanations(self, scan: Scan) -> Iterator[_Explanation]:
        digest = self._digest
        for evidence, reach_da in evidence_for(scan, digest.settings):
            assert scan.precursor
            reported_da = mass_of(scan.precursor.mz, evidence.charge)
            for sequence, starts in self._candidates(evidence, reach_da).items():
                start, end = starts[0], starts[0] + len(sequence)
                options = self._explain(evidence, start, end, reported_da, reach_da)
                if best := max(options, key=lambda each: each.score, default=None):
                    yield replace(best, known=digest.sequence(start, end), starts=tuple(starts), charge=evidence.charge)

    def _candidates(self, evidence: Evidence, reach_da: float) -> dict[str, list[int]]:
        """The most promising sequences, each with its starts. I equals L."""
        digest, parts = self._digest, [np.empty((0, 3))]
        tolerances = Tolerance(min(reach_da, 2 * evidence.tolerance_da), "Da"), Tolerance(evidence.tolerance_da, "Da")
        tables = evidence.b, evidence.y, evidence.step_da, evidence.residues_da
        chemistry = digest.text, digest.letter_da, digest.cuts, digest.nterm_da, digest.cterm_da
        for tag in best_tags(evidence, digest.settings, 3, _TAGS):
            for reading in tag.readings(*tolerances):
                parts.append(_complete(locate(digest, reading), *chemistry, *tables, float(self._max_shift_da)))
        rows = np.concatenate(parts)
        places: dict[str, set[int]] = {}
        for start, end in rows[np.argsort(-rows[:, 0], kind="stable")[:1000], 1:].astype(np.int64).tolist():
            sequence = fold_isoleucine(digest.sequence(start, end))
            if sequence in places or len(places) < _EXPLAINED:
                places.setdefault(sequence, set()).add(start)
        return {sequence: sorted(starts) for sequence, starts in places.items()}

    def _explain(
        self, evidence: Evidence, start: int, end: int, reported_da: float, reach_da: float
    ) -> Iterator[_Explanation]:
        digest = self._digest
        before, after = int(digest.text[start - 1]), int(digest.text[end])
        if before == ord("M") and digest.text[start - 2] == STOP:  # most proteins lose their first Met
            before = STOP

        def scored(cost: float, kind: Kind, change: str, shift_da: float, peptide: Peptide) -> _Explanation:
            ends = digest.cuts[before, ord(peptide.sequence[0])], digest.cuts[ord(peptide.sequence[-1]), after]
            loose_ends = max(digest.enzyme.specific_ends - sum(map(int, ends)), 0)
            score = float(evidence.of_breaks(peptide.residue_masses_da).sum()) - cost - _LOOSE_END * loose_ends
            if loose_ends and kind == "unchanged":
                kind, change = "cleavage", f"Non-specific cleavage on the {'C' if ends[0] else 'N'} terminus"
            return _Explanation(score, kind, change, shift_da, peptide)

        for kinds in digest.variable_sets:
            for peptidoform, isotope in product(digest.peptidoforms(start, end, kinds), digest.settings.isotopes):
                gap_da = reported_da - isotope * ISOTOPE_STEP_DA - peptidoform.mass_da
                cost = _COMMON * len(kinds) + _ISOTOPE * bool(isotope)

                def misfit(shift_da: float, gap_da: float = gap_da) -> float:
                    return 2 * ((gap_da - shift_da) / reach_da) ** 2

                if abs(gap_da) <= reach_da:
                    yield scored(cost, "unchanged", "", 0.0, peptidoform)
                    continue
                for at, each in self._substitutions.within(start, end, gap_da - reach_da, gap_da + reach_da):
                    if each.new not in (fold_isoleucine(each.old), "I"):  # L stands for both
                        changed = self._substitutions.apply(peptidoform, at, each)
                        price = _SUBSTITUTION + _COMMON * bool(each.modification_da) + misfit(each.shift_da)
                        yield scored(cost + price, "substitution", each.label(at), each.shift_da, changed)
                for price, change, shift_da, changed in self._modified(peptidoform, gap_da, reach_da, before == STOP):
                    yield scored(cost + price + misfit(shift_da), "modification", change, shift_da, changed)
        plain = next(digest.peptidoforms(start, end))
        gap_da = round(evidence.mass_da - plain.mass_da, 4)
        isotopes = round(gap_da / ISOTOPE_STEP_DA)
        if -1 <= isotopes <= 3 and abs(gap_da - isotopes * ISOTOPE_STEP_DA) <= 2 * reach_da:
            yield scored(_RARE, "unchanged", "", 0.0, plain)  # the precursor was misread
        else:
            if abs(gap_da) <= _WINDOW_MZ * evidence.charge:
                yield scored(_IN_UNIMOD, "unchanged", "", 0.0, plain)  # it was isolated beside the precursor
            for site, place, changed in _placed(plain, gap_da):
                if digest.residue_da.get(site, 0) + gap_da > 50 and site not in "^$":
                    yield scored(_UNKNOWN, "modification", f"{gap_da:+.4f} on {place}", gap_da, changed)

    def _modified(
        self, peptide: Peptide, gap_da: float, reach_da: float, starts_protein: bool
    ) -> Iterator[tuple[float, str, float, Peptide]]:
        """The peptide with one modification more, or a fixed one less: its cost, its words, its shift, and itself."""
        for entry in _BY_MASS[bisect_left(_MASSES_DA, gap_da - reach_da) : bisect_right(_MASSES_DA, gap_da + reach_da)]:
            usual, seldom = _SITES.get(entry.name, ("", ""))
            for site, place, changed in _placed(peptide, entry.mass_da, first_only="pyro" in entry.name):
                residue, terminus = _site_of(peptide, site)
                known = entry.fits(residue, f"protein-{terminus}" if site == "^" and starts_protein else terminus)
                if site in usual:
                    price = _COMMON
                elif known and entry.name in self._reagents:
                    price = _REAGENT
                elif site in seldom or known:
                    price = _RARE if site in seldom else _IN_UNIMOD
                else:
                    continue
                yield price, f"{entry.name} on {place}", entry.mass_da, changed
        for fixed in self._fixed:
            if abs(gap_da + fixed.mass_da) <= reach_da:
                for site, place, changed in _placed(peptide, -fixed.mass_da):
                    if fixed.fits(*_site_of(peptide, site)):
                        yield _COMMON, f"No {fixed.name} on {place}", -fixed.mass_da, changed


def _recalibrated(scan: Scan, settings: Settings) -> Scan:
    if not scan.precursor:
        return scan
    precursor = replace(scan.precursor, mz=scan.precursor.mz / (1 + settings.precursor_offset_ppm * 1e-6))
    return replace(scan, mz=scan.mz / (1 + settings.fragment_offset_ppm * 1e-6), precursor=precursor)


def _site_of(peptide: Peptide, site: str) -> tuple[str, str]:
    """Its residue, and its terminus if it is one."""
    return (peptide.sequence[-(site == "$")], _TERMINI[site]) if site in _TERMINI else (site, "")


def _placed(peptide: Peptide, shift_da: float, *, first_only: bool = False) -> Iterator[tuple[str, str, Peptide]]:
    """The peptide with the shift on each site in turn: the site's letter, its name, and the peptide."""
    yield "^", "the N terminus", replace(peptide, nterm_da=round(peptide.nterm_da + shift_da, 6))
    yield "$", "the C terminus", replace(peptide, cterm_da=round(peptide.cterm_da + shift_da, 6))
    for at, letter in enumerate(peptide.sequence[: 1 if first_only else None]):
        shifts = (*peptide.shifts_da[:at], round(peptide.shifts_da[at] + shift_da, 6), *peptide.shifts_da[at + 1 :])
        yield letter, f"{letter}{at + 1}", replace(peptide, shifts_da=shifts)


def _related(one: str, other: str) -> bool:
    """Whether two sequences share most of their triplets, as two readings of one peptide do."""
    ours, theirs = ({fold_isoleucine(s[i : i + 3]) for i in range(len(s) - 2)} for s in (one, other))
    return 2 * len(ours & theirs) >= min(len(ours), len(theirs))


@numba.njit(cache=True, nogil=True)
def _complete(
    sites: Ints,
    text: Bytes,
    letter_da: Doubles,
    cuts: Bools,
    nterm_da: float,
    cterm_da: float,
    b: Floats,
    y: Floats,
    step_da: float,
    total_da: float,
    max_shift_da: float,
) -> Doubles:
    """Grow each site from the end that fits to every length of about the right mass, and score the peptide with the
    difference in mass at its best place. Return rows of score, start and end; two for each end that fits, at most.
    """
    out, count = np.empty((4 * len(sites), 3)), 0
    for row in range(2 * len(sites)):
        anchor, forward = sites[row // 2, 1 + row % 2], row % 2 == 0
        edge, mass, first = anchor, nterm_da + cterm_da, count
        while anchor >= 0 and mass <= min(total_da + max_shift_da, BARRIER_DA):
            start, end, shift = min(anchor, edge), max(anchor, edge), total_da - mass
            if shift <= max_shift_da and end - start >= _SHORTEST:
                # `best` is the best score with the shift already passed, `plain` the score without it so far.
                prefix, plain, best = nterm_da, 0.0, 0.0
                for i in range(start, end - 1):
                    prefix += letter_da[text[i]]
                    best = max(best, plain) + _break(b, y, step_da, prefix + shift, total_da)
                    plain += _break(b, y, step_da, prefix, total_da)
                score = max(best, plain) - _LOOSE_END / 2 * (not cuts[text[edge - 1], text[edge]]) - abs(shift) / 100
                slot = count if count < first + 2 else first + (out[first + 1, 0] < out[first, 0])
                if slot == count or score > out[slot, 0]:
                    out[slot, 0], out[slot, 1], out[slot, 2] = score, start, end
                    count += slot == count
            mass += letter_da[text[edge if forward else edge - 1]]
            edge += 1 if forward else -1
    return out[:count]


@numba.njit(cache=True, nogil=True)
def _break(b: Floats, y: Floats, step_da: float, prefix_da: float, total_da: float) -> float:
    if not 0 < prefix_da < total_da:
        return -10.0
    return float(b[int(prefix_da / step_da + 0.5)] + y[int((total_da - prefix_da) / step_da + 0.5)])
