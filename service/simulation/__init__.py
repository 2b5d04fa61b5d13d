"""Closed-loop simulation: the virtual instrument, steered by the analysis and scored against its own truth."""
