"""Batch search: files and stored runs through the live search, here or on other machines, with one FDR."""
