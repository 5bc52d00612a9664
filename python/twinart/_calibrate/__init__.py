"""The geometry of a scan, from its file, its user and its data."""
