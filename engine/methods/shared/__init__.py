"""What several methods need: peaks, tags, mass windows, substitutions and residue frequencies."""
