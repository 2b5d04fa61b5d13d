"""MultiTag: a related protein or an EST from several sequence tags."""
