"""MS-Edman: proteins from sequences that may be slightly wrong."""
