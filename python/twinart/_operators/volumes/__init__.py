"""Geometries whose rays cross slices: cones, helices, laminography and any path."""
