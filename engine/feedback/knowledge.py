"""Other names for what is in state.py, which users' policies may import."""

from pepstream.engine.feedback.state import LIKELY_MZ, Sighting, likely_charges
from pepstream.engine.feedback.state import RunState as Knowledge

__all__ = ["LIKELY_MZ", "Knowledge", "Sighting", "likely_charges"]
