"""MS-Tag: database peptides from a few clean fragment peaks."""
