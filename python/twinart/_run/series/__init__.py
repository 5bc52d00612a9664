"""Runs on a series: in memory, or into a file."""
