"""How a run stands while it has no alert."""

from dataclasses import dataclass
from typing import Literal

from pepstream.engine.quality.alerts.recent import RecentScans
from pepstream.engine.text.wording import counted

Level = Literal["good", "unknown", "warning", "bad"]

_SILENT_S = 10.0
_EVIDENCE_S = 50.0
_LONGEST_GAP_S, _SHORTEST_GAP_S = 30.0, 5.0  # without an identification, in a sparse run and in a rich one


@dataclass(frozen=True, slots=True)
class Status:
    """What the live page shows. "good" rests on recent evidence; "unknown" says that there is none either way."""

    level: Level
    text: str


def status_of(recent: RecentScans, idle_s: float, unidentified_s: float, blank: bool) -> Status:
    """`unidentified_s` is the time since the last identification or, if there was none, since the first scan."""
    if idle_s >= _SILENT_S:
        return Status("unknown", f"No scan has come for {idle_s:.0f} s.")
    found = recent.evidence(_EVIDENCE_S)
    peptides = f"{counted(found.peptides, 'peptide')} in the last {_EVIDENCE_S:.0f} s"
    if blank:
        return Status("unknown", f"This is a blank, with {peptides}. It is judged when it ends.")
    ten_hits_s = 10 * _EVIDENCE_S / max(found.hits, 1)
    stopped = unidentified_s > min(max(ten_hits_s, _SHORTEST_GAP_S), _LONGEST_GAP_S)
    if found.convincing and not stopped:
        return Status("good", f"Running well: {peptides}.")
    if not recent.in_gradient:
        return Status(
            "unknown", "The gradient has not begun." if recent.now_s < recent.start_s else "The gradient is over."
        )
    if recent.identified_s is None:
        return Status("unknown", "No peptide has been identified yet.")
    if not stopped:
        return Status(
            "unknown", f"Too few identifications to tell: {peptides}, from {counted(found.searched, 'scan')}."
        )
    text = f"No peptide has been identified for {unidentified_s:.0f} s."
    if recent.end_is_known and recent.best_minute >= 30 and unidentified_s >= 60:
        return Status("warning", f"{text} Check the spray, the pump's pressure and the calibration.")
    return Status("unknown", text if recent.watched or not recent.proven else f"{text} The gradient may be over.")
