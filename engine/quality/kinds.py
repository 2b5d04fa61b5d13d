"""The kinds of run, and the kinds of alert with what each means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

SampleType = Literal["qc", "blank", "sample"]


def sample_type_of(metadata: Mapping[str, Any]) -> SampleType:
    """What a run's metadata say that it is."""
    if metadata.get("sample_type") == "qc":
        return "qc"
    if metadata.get("sample_type") == "blank" or metadata.get("blank") is True:
        return "blank"
    return "sample"


@dataclass(frozen=True, slots=True)
class AlertKind:
    ruins_run: bool  # while it lasts, what is acquired is of no use
    advice: str = ""
    recovery: str = ""  # empty for one that is told once and never ends


ALERT_KINDS = {
    "spray_lost": AlertKind(
        True,
        "Check the emitter for a droplet or a clog, the spray voltage, and the pump's flow and pressure.",
        "The ion current is back.",
    ),
    "empty_injection": AlertKind(
        True,
        "Check the vial and its position, the needle, the injection valve and the spray.",
        "Precursors are being selected now.",
    ),
    "wrong_search": AlertKind(
        True,
        "Check the FASTA's species, the label and other fixed modifications, the enzyme, the tolerances and the "
        "calibration.",
        "Scans are being identified now.",
    ),
    "calibration_drift": AlertKind(
        False,
        "Check the lock mass and the room's temperature, and calibrate the instrument after this run.",
        "The precursor error is within its limit again.",
    ),
    "contamination": AlertKind(
        False,
        "Check solvents, tubes, detergents and sample handling, and run a blank.",
        "The contamination has subsided.",
    ),
    "poor_digestion": AlertKind(
        False,
        "Check the enzyme's age and amount, the buffer's pH, the denaturant and the digestion time.",
        "Missed cleavages are within their limit again.",
    ),
    "acquisition_stopped": AlertKind(
        True,
        "Check the instrument's queue and the LC for an error, then the adapter and the network.",
        "Scans are arriving again.",
    ),
    "service_lagging": AlertKind(
        False,
        "Check the computer's load, and whether the search space is too large for it (pepstream bench).",
        "The service has caught up.",
    ),
    "dia": AlertKind(False),
    "wrong_setup": AlertKind(True),
    "calibration_lost": AlertKind(
        True,
        "Check the lock mass, and calibrate the instrument before the next run. A wider tolerance may save this one.",
        "The masses are within the tolerance again.",
    ),
    "qc_failing": AlertKind(
        True,
        "Check the standard's vial, the injection, the spray and the source before more samples are run.",
        "This QC run has caught up with its baseline.",
    ),
}
