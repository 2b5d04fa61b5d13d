"""The ions of a run's MS1 scans: their isotope envelopes, traced from scan to scan. Start at `tracker`."""
