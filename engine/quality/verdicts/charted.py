"""The figures that are charted for each run, and how a QC run's are judged."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Figure:
    """One control chart. A figure that can be either sign is compared by difference, and any other by ratio."""

    key: str
    label: str
    unit: str = ""
    bad: Literal["low", "high", "both", "never"] = "never"  # the side on which it has limits
    least_scatter: float = 0.0  # no baseline is taken as steadier: in its unit if signed, else as a logarithm
    advice: str = ""
    always_fails: float = math.inf  # at this distance, however scattered the baseline is
    only_warns: bool = False

    @property
    def signed(self) -> bool:
        return self.bad == "both"

    def scaled(self, value: float) -> float:
        return value if self.signed else math.log(max(value, 1e-3))

    def unscaled(self, value: float) -> float:
        return value if self.signed else math.exp(min(value, 700))

    def text(self, value: float) -> str:
        """As in "1,200", "3.1e+09" and "+4.2 ppm"."""
        if self.signed:
            number = f"{value:+.1f}"
        else:
            number = f"{value:,.0f}" if 100 <= value < 1e6 or (not self.unit and value < 100) else f"{value:.3g}"
        return f"{number}{'' if self.unit in ('', '%') else ' '}{self.unit}"


_YIELD = "Check the standard's vial and age, the injection, the spray and the calibration."
_SOURCE = "Check the injected amount and the spray, and clean the source and the ion transfer tube."
_COLUMN = "Check the column's age and pressure, and the fittings for a dead volume."
_PUMP = "Check the pump's flow, the solvents, the column's temperature and the fittings for a leak."
_CALIBRATION = "Check the lock mass, and calibrate the instrument."

FIGURES = (
    Figure("peptides", "Peptides", "", "low", 0.06, _YIELD, math.log(2)),
    Figure("proteins", "Proteins"),
    Figure("psms", "PSMs"),
    Figure("signal", "Mean ion current", "", "low", 0.2, _SOURCE, math.log(5)),
    Figure("mass_error_ppm", "Mass error", "ppm", "both", 1.2, _CALIBRATION),
    Figure("peak_width_s", "Peak width", "s", "high", 0.07, _COLUMN, math.log(2)),
    Figure("retention_shift_s", "Retention shift", "s", "both", 2.0, _PUMP),
    Figure("ms1_injection_ms", "MS1 injection time", "ms", "high", 0.2, _SOURCE, only_warns=True),
    Figure("ms2_injection_ms", "MS2 injection time", "ms", "high", 0.15, _SOURCE, only_warns=True),
    Figure("reference_area_percent", "Area of the reference peptides", "%", "low", 0.2, _SOURCE, math.log(5)),
    Figure("references_found_percent", "Reference peptides found", "%", "low", 0.15, _YIELD, math.log(3)),
)
