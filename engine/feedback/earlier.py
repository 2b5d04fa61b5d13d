"""Other names for what is in prior_runs.py, which users' policies may import."""

from pepstream.engine.feedback.prior_runs import PriorIon as Known
from pepstream.engine.feedback.prior_runs import PriorRuns as Earlier

__all__ = ["Earlier", "Known"]
