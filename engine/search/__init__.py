"""From a scan to its best match, by scoring every candidate."""
