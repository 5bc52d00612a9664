"""Streaming a scan to a file, slab by slab, on this machine or on a cluster."""
