"""Sequence queries: peptides from a mass and part of a sequence."""
