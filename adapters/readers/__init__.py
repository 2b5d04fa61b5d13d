"""Spectrum files of every format, as one stream of scans. Start at `read_scans`."""

from pepstream.adapters.readers.formats import read_scans, run_name
from pepstream.adapters.readers.mascot import embedded_settings
from pepstream.engine.text.files import CutOff

__all__ = ["CutOff", "embedded_settings", "read_scans", "run_name"]
