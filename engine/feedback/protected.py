"""What the user is after, which no policy may exclude."""

from bisect import bisect_left
from collections.abc import Collection, Iterable

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.results import Decision

_MARGIN_PPM = 5.0  # for the instrument's error on the target


class ProtectedTargets:
    def __init__(self, proteins: Iterable[str] = (), masses: Iterable[tuple[float, str]] = ()) -> None:
        """`masses` are neutral, each with its peptide, or with "" when only the mass is known."""
        self.proteins = frozenset(proteins)
        self._masses = sorted(masses)

    def __bool__(self) -> bool:
        return bool(self._masses)

    def is_hidden_by(self, row: Decision, found: Collection[str]) -> bool:
        """Whether an exclusion would cover a target that is not among the peptides `found`."""
        mass_da = mass_of(row.mz, row.charge or 1)
        reach_da = mass_da * (row.ppm + _MARGIN_PPM) * 1e-6
        first, end = (bisect_left(self._masses, (mass_da + side * reach_da, "")) for side in (-1, 1))
        return any(peptide not in found for _, peptide in self._masses[first:end])
