"""How a run stands now, when it has no alert."""

from dataclasses import dataclass
from typing import Literal

from pepstream.engine.quality.alerts.recent import RecentScans
from pepstream.engine.text.wording import counted

Level = Literal["good", "unknown", "warning", "bad"]


@dataclass(frozen=True, slots=True)
class Status:
    """What the live page shows. "good" rests on recent evidence; "unknown" says that there is none either way."""

    level: Level
    text: str


def status_of(recent: RecentScans, idle_s: float, blank: bool) -> Status:
    if idle_s >= 10:
        return Status("unknown", f"No scan has come for {idle_s:.0f} s.")
    peptides = len({name for each in recent.slices[-3:] for name in each.peptides})
    if peptides >= 5 and not blank:
        return Status("good", f"Running well: {counted(peptides, 'peptide')} in the last 30 s.")
    return Status("unknown", "Too few peptides to tell how the run is going.")
