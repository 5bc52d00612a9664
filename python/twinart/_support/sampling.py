"""Picking a few of many, and places among those that are binned."""

from __future__ import annotations

import numpy as np

from .types import Array


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices below `count`, evenly spaced and clear of the ends."""
    return sorted({int((k + 0.5) * count / most) for k in range(most)})


def binned_index(index: float, binning: int) -> float:
    return (index - (binning - 1) / 2) / binning


def unbinned_index(index: float, binning: int) -> float:
    return index * binning + (binning - 1) / 2


def runs_of(numbers: Array) -> list[Array]:
    """Cut wherever a number is not one more than the last."""
    return np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
