"""How a run is going and how it went: its figures, its alerts and its verdict."""
