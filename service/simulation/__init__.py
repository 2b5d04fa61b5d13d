"""Closed-loop trials: the virtual instrument against a real service, scored by the instrument's truth."""
