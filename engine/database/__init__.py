"""Protein and nucleotide databases."""
