"""Picking a few of many."""

from __future__ import annotations


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices below `count`, evenly spaced and clear of the ends."""
    return sorted({int((k + 0.5) * count / most) for k in range(most)})
