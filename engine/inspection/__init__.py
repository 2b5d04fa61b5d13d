"""Working out a run's settings and organism from some of its scans. Start at `inspect.inspect`."""
