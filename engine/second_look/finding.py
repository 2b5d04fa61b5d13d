"""What a second look makes of a scan. It is a lead for a person to follow, outside any FDR control."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

# A `cleavage` has an end that the enzyme does not make. What is `unchanged` is counted, but not reported.
Kind = Literal["substitution", "modification", "cleavage", "homologue", "unchanged"]


@dataclass(frozen=True, slots=True)
class Finding:
    """A database peptide that explains a scan once it is changed."""

    kind: Kind
    peptide: str  # as the database has it
    proforma: str  # as the spectrum shows it
    change: str  # "A4V", "Phospho on S5", "No TMTpro on K9", "+31.9721 on P3", "3 peptides with substitutions"
    shift_da: float  # the spectrum's peptide less the database's
    proteins: tuple[str, ...]
    score: float  # natural logarithm of how much better the peptide explains the peaks than chance does
    charge: int
    precursor_mz: float
    seq: int = 0
    scan: int | None = None
    rt_s: float | None = None
    id: str | None = None  # the scan's native id or title

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON and msgpack."""
        return {**asdict(self), "proteins": list(self.proteins)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """What `to_dict` gave."""
        return cls(**{**values, "proteins": tuple(values["proteins"])})
