"""Geometries of one slice: parallel and fan beams."""
