"""Detector pixels that are off in every view, which leaves rings in the image."""
