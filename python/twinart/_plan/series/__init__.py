"""Deciding how the members of a series are solved, a window of them at a time, and solving them together."""
