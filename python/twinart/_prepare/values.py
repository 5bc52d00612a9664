"""What the values of a sample [view, slice, detector] are."""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .air import outer_width
from .statistics import ignoring_nan


def look_like_counts(sample: Array) -> tuple[bool, str]:
    """An object is darker than the air beside it in counts, and brighter in line integrals."""
    values, width = np.where(np.isfinite(sample), sample, np.nan), outer_width(sample.shape[-1])
    with ignoring_nan():
        if np.mean(values < 0) > 0.01:
            return False, "some are negative"
        profile = np.nanmean(values, axis=(0, 1))
        edge = (np.nanmedian(profile[:width]) + np.nanmedian(profile[-width:])) / 2
        if edge > np.nanmean(profile) * (1 + 1e-9):
            return True, "the edges are brighter than the middle"
        return False, "the edges are lower than the middle"
