"""Inclusion and exclusion lists as instruments import them. No layout has been tried on an instrument."""

from pepstream.adapters.masslists.reading import read_list
from pepstream.adapters.masslists.writing import LAYOUTS, layout_named, list_text, rows_for, write_list

__all__ = ["LAYOUTS", "layout_named", "list_text", "read_list", "rows_for", "write_list"]
