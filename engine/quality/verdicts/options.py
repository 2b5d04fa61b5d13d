"""The [quality] table of the config file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pepstream.engine.text.options import between, parse_options


@dataclass(frozen=True)
class QualityOptions:
    """A QC run fails beyond any `min_` or `max_` limit, whatever its baseline. A 0 sets no limit."""

    min_peptides: int = between(0, 1e9, 0)
    min_proteins: int = between(0, 1e9, 0)
    min_signal: float = between(0, 1e30, 0.0)
    max_mass_error_ppm: float = between(0, 1e5, 0.0)
    max_peak_width_s: float = between(0, 1e4, 0.0)
    max_retention_shift_s: float = between(0, 1e5, 0.0)
    max_ms1_injection_ms: float = between(0, 1e5, 0.0)
    max_ms2_injection_ms: float = between(0, 1e5, 0.0)
    min_reference_area_percent: float = between(0, 100, 0.0)
    carry_over_peptides: int = between(1, 1e9, 10)  # a blank with fewer never fails for them
    carry_over_percent: float = between(0, 100, 1.0)  # of its source, above which a blank fails

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        options: Self = parse_options(cls, table, "[quality]")
        return options

    def fixed_limits(self, key: str) -> tuple[float | None, float | None]:
        """A figure's lowest and highest value, where the user has set them."""
        return getattr(self, f"min_{key}", 0) or None, getattr(self, f"max_{key}", 0) or None
