"""How far matches are trusted: error control, rescoring, and what is learned of a run."""
