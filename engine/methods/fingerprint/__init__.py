"""Peptide mass fingerprints: a protein from the masses of its peptides."""
