"""Scans that took several frames at each angle."""

from __future__ import annotations

import numpy as np

from .._prepare.statistics import binned, filled
from .._support.types import Array

_MOST = 32


def likeliest_repeats(stack: Array) -> int | None:
    """The length of the runs of frames [view, row, column] that change far more from run to run than within one.
    None if they change evenly."""
    if len(stack) < 12:
        return None
    coarse = binned(filled(stack), 48)
    changes = np.mean(np.diff(coarse - coarse.mean(axis=2, keepdims=True), axis=0) ** 2, axis=(1, 2))
    logarithms, scores = np.log(changes + 1e-6 * changes.mean() + 1e-300), {}
    for count in (one for one in range(2, _MOST + 1) if len(stack) % one == 0 and len(stack) >= 6 * one):
        is_between = np.arange(1, len(stack)) % count == 0
        between, within = logarithms[is_between], logarithms[~is_between]
        error = np.sqrt(between.var() / len(between) + within.var() / len(within))
        # A count that is too large or too small mixes both kinds in one group.
        spread = np.sqrt((between.var() * len(between) + within.var() * len(within)) / len(changes))
        if between.mean() - within.mean() > 5 * error:
            scores[count] = spread
    return min(scores, key=scores.__getitem__, default=None)


def repeated(angles: Array, count: int) -> Array:
    """From the same first angle to the same last one, with this many frames at each."""
    stops = len(angles) // count
    return np.interp(np.linspace(0, len(angles) - 1, stops), np.arange(len(angles)), angles).repeat(count)
