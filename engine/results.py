"""What is known of a scan once it is searched: its match, the verdict on it, and the decisions that follow."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, Literal

from pepstream.engine.arrays import Floats
from pepstream.engine.scan import Scan

DECOY_PREFIX = "DECOY_"

Candidate = tuple[str, float, str]  # ProForma, XCorr, one protein that holds it (with DECOY_PREFIX for a decoy)
Site = tuple[int, str, float]  # position in the peptide from 1, modification, probability that it sits there
Action = Literal["exclude", "include", "release", "ms3"]

# With electron-based activation, c stands in for b and z for y.
FRAGMENT_FEATURES = (
    "sp",  # SEQUEST's preliminary score
    "ions_matched",  # ions in one of the 200 highest bins
    "ions_total",
    "b_evidence",  # log likelihood ratio of the singly charged ions: real fragments against chance
    "y_evidence",
    "multiple_evidence",  # the same for ions of higher charge
    "isotope_evidence",  # matched peaks that lead an isotope pattern, less those that trail in one
    "explained_intensity",  # share of the square-rooted intensity
    "b_ladder",  # longest unbroken run
    "y_ladder",
    "bonds_seen",  # share of the peptide bonds with an ion
    "complements",  # bonds seen from both sides
    "fragment_error",  # mean distance of the matched peaks, in tolerances
    "fragment_scatter",  # their spread around the scan's own mass offset, in tolerances
    "cleavage_pattern",  # correlation of intensity with how readily each bond breaks
)
SEARCH_FEATURES = ("tailor", "delta_last", "variable_mods", "specific_ends")  # the search fills these in
FEATURE_NAMES = FRAGMENT_FEATURES + SEARCH_FEATURES
# These follow in the features of a further match whose precursor was measured, and of no other match.
ION_FEATURES = (
    "ion_share",  # of the MS1 intensity in the isolation window
    "isotope_fit",  # how like a peptide's its isotope envelope is, up to 1
    "selected",  # 1 if the instrument meant to isolate it
)


@dataclass(slots=True)
class Match:
    """The best candidate for a scan. It depends on the scan, the database and the settings, and on nothing else."""

    peptide: str
    proforma: str
    charge: int
    proteins: tuple[str, ...]
    decoy: bool
    xcorr: float
    delta_cn: float
    evalue: float  # random candidates expected to score as high; the scan's p-value is 1 - exp(-evalue)
    mass_da: float  # calculated, neutral
    ppm: float  # 1e6 (observed - calculated) / calculated, after taking off `isotope`
    isotope: int
    missed_cleavages: int
    candidates: int  # how many were scored
    features: Floats  # named by FEATURE_NAMES
    ranking: tuple[Candidate, ...] = ()  # the best few, this one first
    sites: tuple[Site, ...] = ()  # only when a variable modification has a choice of places
    second: "Match | None" = None  # the next peptide of the same isolation window, which may have a `second` too

    @property
    def measured(self) -> bool:
        """For a further match: whether its precursor's mass was measured. If not, its `ppm` is 0 and says nothing."""
        return len(self.features) > len(FEATURE_NAMES)

    def __reduce__(self) -> tuple[Any, ...]:
        return Match, _MATCH_FIELDS(self)  # smaller and quicker than the names and values that a dataclass pickles


@dataclass(slots=True)
class Verdict:
    """How far a match is trusted."""

    score: float  # higher is better
    q_value: float
    accepted: bool  # only ever true for a target
    rule: str  # what `q_value` rests on: "evalue" or "target-decoy"
    second: "Verdict | None" = None  # on the match's `second`, from a competition of its own


@dataclass(slots=True)
class Result:
    """One scan of a run, of any MS level, with what the service made of it at the time."""

    seq: int
    scan: Scan
    match: Match | None = None
    verdict: Verdict | None = None
    skipped: str | None = None  # why an MS2 scan was not searched
    search_ms: float = 0.0

    @property
    def identified(self) -> bool:
        return self.verdict is not None and self.verdict.accepted


@dataclass(slots=True)
class Decision:
    """What the instrument should do about one ion between two retention times."""

    action: Action
    mz: float
    charge: int
    ppm: float
    rt_start_s: float
    rt_end_s: float
    reason: str
    peptide: str | None = None
    protein: str | None = None
    priority: float = 0.0  # a full table drops its lowest first
    notches: tuple[float, ...] = ()  # for `ms3`: the fragment m/z values to isolate together
    n: int = 0  # 1, 2, 3 ... in the run, given when the decision is issued
    injection_ms: float | None = None  # for `include`: the longest time to collect the ion for
    faims_v: float | None = None  # the voltage at which the ion was seen
    ion_mobility: float | None = None  # 1/K0
    parent: int | None = None  # the `number` of the scan that it follows

    def copy(self) -> "Decision":
        return Decision(*_DECISION_FIELDS(self))

    def seen_in(self, scan: Scan) -> "Decision":
        """Give it the voltage, the mobility and the number of the MS2 scan of its ion, and return it."""
        self.faims_v, self.ion_mobility, self.parent = scan.faims_v, scan.ion_mobility, scan.number
        return self


def further_matches(match: Match) -> list[Match]:
    """The other peptides of a first match's scan, best first."""
    return [match.second, *further_matches(match.second)] if match.second else []


def further_psms(match: Match | None, verdict: Verdict | None) -> list[tuple[Match, Verdict]]:
    """Those of `further_matches` that have been judged, each with its verdict."""
    if match and verdict and match.second and verdict.second:
        return [(match.second, verdict.second), *further_psms(match.second, verdict.second)]
    return []


_MATCH_FIELDS, _DECISION_FIELDS = (attrgetter(*(each.name for each in fields(kind))) for kind in (Match, Decision))
