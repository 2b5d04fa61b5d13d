"""A library of the precursors that a lab has seen. It only chooses ions: no score ever depends on it."""
