"""Which axis of the frames is which."""

from __future__ import annotations

import numpy as np

from .._prepare.statistics import ignoring_nan
from .._support.types import Array


def looks_transposed(sample: Array) -> bool:
    """Whether air lies along the first and last views, and not along the ends of the detector."""
    if min(sample.shape[0], sample.shape[2]) < 16:
        return False
    with ignoring_nan():
        values = np.nanmean(np.where(np.isfinite(sample), sample, np.nan), axis=1)
        # Every view carries the same total, so the views' means are level and the detectors' means are not.
        by_view, by_detector = (np.nanpercentile(np.nanmean(values, axis=axis), [5, 95]) for axis in (1, 0))
        ends = np.nanmean(values[[0, -1]], axis=1) - np.nanmean(values)
        spread = np.nanstd(values)
        return bool(
            np.ptp(by_view) > max(4 * np.ptp(by_detector), spread)
            and ends[0] * ends[1] > 0
            and abs(ends).min() > spread / 4
        )
