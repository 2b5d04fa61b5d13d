"""SEQUEST as published in 1994: average masses, Sp for every candidate, XCorr for the 500 best."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.database.digest import Digest
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.methods.sequest.scores import Prepared, raw_xcorrs, sp_1994_terms
from pepstream.engine.methods.shared.windows import peptides_within
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, FRAGMENT_FEATURES, Match
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.features import describe
from pepstream.engine.search.precursor import Skipped, charges_to_try
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid

log = logging.getLogger(__name__)

KEPT = 500
AVERAGE_OVER_MONOISOTOPIC = 1.00062  # of a typical peptide
_XCORR_SCALE = 1e-4
_RANKED = 5
_TAIL_RANKS = np.arange(3, 101)  # the E-value's fit leaves out the best two, of which one may be right
_RESOLVING = ("orbitrap", "fticr", "tof", "astral")


@dataclass(slots=True)
class SequestHit:
    """A line of the paper's report. Its `sp` is that of 1994, not the main search's."""

    peptide: str
    decoy: bool
    sp: float
    rsp: int  # rank by Sp
    ions: int  # matched, of 2 (length - 1)
    xcorr: float = 0.0
    cn: float | None = None  # undefined if no candidate scores above 0
    proteins: list[str] = field(default_factory=list)
    start: int = 0  # of its first occurrence in the proteome's text; for a decoy, its target's


class Sequest1994:
    """Threads may share one. It needs no index, so `cache_dir` and `progress` go unused."""

    def __init__(
        self, proteome: Proteome, settings: Settings, cache_dir: Path | None = None, progress: object = None
    ) -> None:
        if settings.variable_mod:
            log.warning("sequest-1994 knows fixed modifications only: variable-mod is left out")
        if settings.clip_methionine and settings.enzyme.specific_ends:
            log.warning("sequest-1994 takes proteins as they stand: clip-methionine is left out")
        self._digest = Digest(proteome, replace(settings, variable_mod=(), clip_methionine=False), average=True)
        self._warm_up()

    def search(self, scan: Scan) -> Match | None:
        """The best of targets and decoys, with an E-value and features as the main search gives them."""
        scan = _centroided(scan)
        charges = charges_to_try(scan, self._digest.settings)
        try:
            matches = [match for charge in charges if (match := self._match(scan, charge))]
        except InputError as error:
            raise Skipped("too many candidates", str(error)) from None
        best = min(matches, key=lambda match: match.evalue, default=None)
        if best:
            best.evalue *= len(charges)
        return best

    def rank(self, scan: Scan, charge: int | None = None) -> list[SequestHit]:
        """The paper's report: the 500 best targets by Sp, in order of XCorr. deltaCn is 1 - Cn of the second."""
        scan = _centroided(scan)
        if scan.precursor is None or not (charge := charge or scan.precursor.charge):
            raise InputError("the scan needs a precursor and a charge")
        return self._ranked(scan, charge, decoys=False)[0]

    def _ranked(self, scan: Scan, charge: int, *, decoys: bool) -> tuple[list[SequestHit], int, Prepared | None]:
        digest, settings = self._digest, self._digest.settings
        spectrum, low_da, high_da = _prepared(scan, charge, settings)
        starts, ends = peptides_within(digest, low_da, high_da)
        wanted = (ends - starts >= settings.length[0]) & (ends - starts <= settings.length[1])
        starts, ends = starts[wanted], ends[wanted]
        if spectrum is None or not starts.size:
            return [], 0, None
        terms = np.concatenate(
            [sp_1994_terms(spectrum, digest, starts, ends, decoy=d) for d in (False, True)[: 1 + decoys]]
        )
        hits = self._distinct(terms, starts, ends)
        xcorrs = raw_xcorrs(spectrum, digest, [hit.peptide for hit in hits]) * _XCORR_SCALE
        for hit, xcorr in zip(hits, xcorrs.tolist(), strict=True):
            hit.xcorr = xcorr
        # A tie goes by the letters, which favours neither targets nor decoys.
        hits.sort(key=lambda hit: (-round(hit.xcorr, 9), hit.peptide))
        for hit in hits:
            hit.cn = hit.xcorr / hits[0].xcorr if hits[0].xcorr > 0 else None
        return hits, len(terms), spectrum

    def _distinct(self, terms: Doubles, starts: Ints, ends: Ints) -> list[SequestHit]:
        """The best sequences by Sp, each once with its proteins. I equals L; a decoy equal to a target is dropped."""
        digest, sp = self._digest, terms[:, 0]
        hits: dict[str, SequestHit] = {}
        ceiling, depth = np.inf, 2 * KEPT
        while len(hits) < KEPT and ceiling > sp.min():
            floor = np.partition(sp, -depth)[-depth] if depth < sp.size else sp.min()
            rows = np.flatnonzero((sp >= floor) & (sp < ceiling))
            rows = rows[np.argsort(-sp[rows], kind="stable")]
            slices = starts[rows % starts.size], ends[rows % starts.size]
            columns = rows, sp[rows], *slices, digest.entry_of(slices[0])
            previous = np.inf
            for row, score, start, end, entry in zip(*(column.tolist() for column in columns), strict=True):
                if len(hits) >= KEPT and score < previous:
                    break
                previous, decoy, sequence = score, row >= starts.size, digest.sequence(start, end)
                sequence = digest.enzyme.decoy(sequence) if decoy else sequence
                key = fold_isoleucine(sequence)
                if key not in hits and len(hits) < KEPT:
                    hits[key] = SequestHit(sequence, decoy, score, len(hits) + 1, int(terms[row, 1]), start=start)
                if key in hits and hits[key].decoy == decoy:
                    name = DECOY_PREFIX * decoy + digest.proteome.names[entry]
                    if name not in hits[key].proteins:
                        hits[key].proteins.append(name)
            ceiling, depth = floor, 4 * depth
        return list(hits.values())

    def _match(self, scan: Scan, charge: int) -> Match | None:
        hits, candidates, spectrum = self._ranked(scan, charge, decoys=True)
        if not hits or hits[0].xcorr <= 0:
            return None
        assert scan.precursor and spectrum
        digest, best = self._digest, hits[0]
        peptides = [Peptide.with_fixed(hit.peptide, digest.settings.fixed_mod) for hit in hits[:_RANKED]]
        null = self._null(spectrum, hits)
        slope, intercept = np.polyfit(np.log10(_TAIL_RANKS), null[_TAIL_RANKS - 1], 1)
        decades = np.clip((best.xcorr - intercept) / max(-slope, 0.01), -3, 200)
        evalue = min(len(hits) / KEPT * 10.0 ** -float(decades), float(candidates))
        mass_da, observed_da = peptides[0].mass_da, mass_of(scan.precursor.mz, charge)
        isotope = round((observed_da - mass_da) / ISOTOPE_STEP_DA) if scan.analyzer in _RESOLVING else 0
        start, end = best.start, best.start + len(best.peptide)
        specific_ends = sum(bool(digest.cuts[digest.text[at - 1], digest.text[at]]) for at in (start, end))
        features = np.empty(len(FEATURE_NAMES), np.float32)
        width = digest.settings.fragment_bin or (0.02 if scan.analyzer in _RESOLVING else 1.0005)
        peaks = np.array(scan.mz), np.array(scan.intensity)
        describe(*peaks, peptides[0].residue_masses_da, charge, scan.precursor.mz, width, False, features)
        features[FEATURE_NAMES.index("sp")] = best.sp
        last = hits[len(peptides) - 1].xcorr / best.xcorr
        features[len(FRAGMENT_FEATURES) :] = ((best.xcorr + 5) / (null[4] + 5), 1 - last, 0, specific_ends)
        return Match(
            peptide=best.peptide,
            proforma=peptides[0].proforma,
            charge=charge,
            proteins=tuple(best.proteins),
            decoy=best.decoy,
            xcorr=best.xcorr,
            delta_cn=min(1 - hits[1].xcorr / best.xcorr, 1.0) if len(hits) > 1 else 0.0,
            evalue=evalue,
            mass_da=mass_da,
            ppm=1e6 * (observed_da - isotope * ISOTOPE_STEP_DA - mass_da) / mass_da,
            isotope=isotope,
            missed_cleavages=digest.enzyme.missed_cleavages(digest.sequence(start, end)),
            candidates=candidates,
            features=features,
            ranking=tuple((p.proforma, hit.xcorr, hit.proteins[0]) for p, hit in zip(peptides, hits, strict=False)),
        )

    def _null(self, spectrum: Prepared, hits: list[SequestHit]) -> Doubles:
        """500 scores, falling. Sp has kept the upper tail of all candidates; shuffles stand in if there are too few."""
        random, shuffles = np.random.default_rng(0), []
        for i in range(KEPT - len(hits)):
            letters = np.frombuffer(hits[i % len(hits)].peptide.encode(), np.uint8).copy()
            random.shuffle(letters[:-1])
            shuffles.append(letters.tobytes().decode())
        synthetic = raw_xcorrs(spectrum, self._digest, shuffles) * _XCORR_SCALE
        return np.sort(np.r_[[hit.xcorr for hit in hits], synthetic])[::-1]

    def _warm_up(self) -> None:
        mz, intensity = np.arange(100.0, 900.0, 9.0), np.ones(89, np.float32)
        self._match(Scan(2, mz, intensity, Precursor(600.0)), 2)
        spectrum, nothing = Prepared.of(mz, intensity, 600.0, 1200.0), np.empty(0, np.int64)
        assert spectrum
        sp_1994_terms(spectrum, self._digest, nothing, nothing)
        raw_xcorrs(spectrum, self._digest, ["GG"])


def sp_1994(scan: Scan, sequence: str, charge: int, settings: Settings) -> float:
    """The Sp that this search gives a sequence, whether or not the database has it."""
    spectrum, _, high_da = _prepared(_centroided(scan), charge, settings)
    digest = Digest(Proteome([Protein("", "", sequence)]), settings, average=True)
    if spectrum is None or digest.letter_da[digest.text[1:-1]].sum() > high_da:
        return 0.0
    return float(sp_1994_terms(spectrum, digest, np.array([1]), np.array([1 + len(sequence)]))[0, 0])


def _prepared(scan: Scan, charge: int, settings: Settings) -> tuple[Prepared | None, float, float]:
    """The spectrum, and the lowest and highest average mass of a candidate."""
    assert scan.precursor
    mass_da = mass_of(scan.precursor.mz, charge)
    reach_da = max(1.0, 0.0005 * mass_da, settings.precursor_tol.da_at(mass_da))
    # The instruments of 1994 measured average masses. Today's report one isotope peak, mostly the lightest, which
    # lies 0.06% lower and so outside the paper's window. The window is stretched to take both.
    low_da = mass_da - reach_da - max(settings.isotopes) * ISOTOPE_STEP_DA
    high_da = mass_da * AVERAGE_OVER_MONOISOTOPIC + reach_da - min(settings.isotopes) * ISOTOPE_STEP_DA
    scale = AVERAGE_OVER_MONOISOTOPIC if scan.analyzer in _RESOLVING else 1.0
    spectrum = Prepared.of(scan.mz * scale, scan.intensity, scan.precursor.mz * scale, high_da)
    return spectrum, low_da, high_da


def _centroided(scan: Scan) -> Scan:
    if not scan.profile:
        return scan
    mz, intensity = centroid(scan.mz, scan.intensity)
    return replace(scan, mz=mz, intensity=intensity, profile=False)
