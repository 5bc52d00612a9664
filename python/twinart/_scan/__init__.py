"""A scan that is ready to reconstruct, and `load`, which makes one from a file."""
