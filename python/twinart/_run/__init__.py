"""A plan carried out: in memory, or slab by slab to a file, on this machine or on a cluster."""
