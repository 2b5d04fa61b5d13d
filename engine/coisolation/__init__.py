"""Every peptide of an isolation window: the ions that were let through, and the search for each."""
