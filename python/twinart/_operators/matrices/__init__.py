"""Operators with no geometry: stored matrices and linear operators."""
