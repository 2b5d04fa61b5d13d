"""What is read from peaks alone, or from peaks and one peptide."""
