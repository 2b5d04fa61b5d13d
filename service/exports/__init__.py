"""Identifications in the formats of the field, one module to a format. Start at `formats.write_formats`."""
