"""The verdict on a finished run: pass, warn or fail. docs/reference/alerts.md says what is judged and how.

`measure_run` makes a run's `RunMeasures`, and `judge_run` holds them against the instrument's `History`.
"""

from pepstream.engine.quality.kinds import SampleType, sample_type_of
from pepstream.engine.quality.verdicts.baseline import Baseline, baseline_of
from pepstream.engine.quality.verdicts.charted import FIGURES, Figure
from pepstream.engine.quality.verdicts.judging import judge_run
from pepstream.engine.quality.verdicts.measures import RunMeasures, measure_run
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.quality.verdicts.records import EarlierRun, History, Outcome, Point, RunVerdict

__all__ = [
    "FIGURES",
    "Baseline",
    "EarlierRun",
    "Figure",
    "History",
    "Outcome",
    "Point",
    "QualityOptions",
    "RunMeasures",
    "RunVerdict",
    "SampleType",
    "baseline_of",
    "judge_run",
    "measure_run",
    "sample_type_of",
]
