"""Sequences from a spectrum alone: by the spectrum graph, or by the exhaustive Unknome search."""
