"""The second look: substitutions and unknown modifications in the scans that stay unidentified."""
