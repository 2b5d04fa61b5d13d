"""One result over a set of runs: one FDR, one set of protein groups, and one table of amounts."""
