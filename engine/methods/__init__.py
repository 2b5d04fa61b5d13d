"""The other ways to name a peptide or a protein."""
