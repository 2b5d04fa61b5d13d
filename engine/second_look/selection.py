"""Which scans get a second look, and the count of how far it has come."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Self

from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.second_look.finding import Finding

_FEWEST_PEAKS = 20
_CLEAR_EVALUE = 1e-4  # such a match is right, and only waits for the FDR to admit it
_ONE_IN = 5  # of the identified scans


def is_explained(result: Result) -> bool:
    """Live, by the search."""
    match = result.match
    return result.identified or bool(match and not match.decoy and match.evalue < _CLEAR_EVALUE)


@dataclass
class Coverage:
    """What the second look has done with a run.

    It recognises fewer spectra than the search does. So it also reads a sample of the identified ones, and its
    findings are set against those that it reads as `unchanged`, not against the search's matches.
    """

    scans: int = 0  # of any level, that it was shown
    explained: int = 0  # by the search
    chosen: int = 0
    examined: int = 0
    unchanged: int = 0  # an estimate for all the scans, from the sample

    @classmethod
    def total(cls, parts: Iterable[Mapping[str, int]]) -> Self:
        return cls(*map(sum, zip(*(astuple(cls(**part)) for part in parts), strict=True)))

    def choose(self, scan: Scan, explained: bool) -> bool:
        """Count a scan of any level, and say whether to examine it."""
        self.scans += 1
        if scan.level != 2 or scan.polarity == "negative" or scan.mz.size < _FEWEST_PEAKS:
            return False
        self.explained += explained
        chosen = not explained or self.explained % _ONE_IN == 0
        self.chosen += chosen
        return chosen

    def take(self, reading: Finding | None, explained: bool) -> Finding | None:
        """Count what was read in a chosen scan, and return it if it is a finding."""
        self.examined += 1
        if reading and (explained or reading.kind == "unchanged"):
            self.unchanged += _ONE_IN if explained else 1
            return None
        return reading
