"""Amounts across the runs of a project. Start at `amounts.across_runs`."""
