"""Every peptide of a database in mass order, built once and memory-mapped."""
