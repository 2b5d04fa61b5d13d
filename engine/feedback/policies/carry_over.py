"""Another name for the policy `earlier-runs`, which config files and users' policies may have."""

from pepstream.engine.feedback.policies.earlier_runs import EarlierRuns


class CarryOver(EarlierRuns):
    """Its reasons start with this name too."""

    name = "carry-over"
