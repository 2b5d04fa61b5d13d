"""How a run is going: its figures and its alerts."""
