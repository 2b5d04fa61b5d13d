"""Masses, enzymes, modifications and peptides."""
