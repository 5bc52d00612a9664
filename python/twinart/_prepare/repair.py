"""Mending dead pixels from their neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.types import Array
from .step import Sinogram, Step

#: A detector that fails in more than this share of the views, beside neighbours that do not, is never trusted.
_UNRELIABLE = 0.05
_WIDEST_DEFECT = 3


@dataclass(frozen=True)
class Repair(Step):
    angles: Array

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values[np.abs(sinogram.values) > np.finfo(np.float32).max] = np.nan
        sinogram.repaired += _repair(sinogram.values, _stuck_detectors(sinogram.raw), self.angles)


def _isolated(suspect: Array) -> Array:
    """Keeps the short runs that have sound detectors on both sides."""
    edges = np.flatnonzero(np.diff(suspect, prepend=False, append=False))
    isolated = np.zeros_like(suspect)
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        isolated[start:stop] = stop - start <= _WIDEST_DEFECT and start > 0 and stop < len(suspect)
    return isolated


def _stuck_detectors(values: Array) -> Array:
    """Those that read the same in every view, unlike their neighbours."""
    constant = (values == values[0]).all(axis=0)
    # Many constant columns are simulated or clipped air, not defects.
    stuck = _isolated(constant) & (len(values) >= 8)
    return stuck if stuck.sum() <= max(2 * _WIDEST_DEFECT, len(stuck) // 20) else np.zeros_like(stuck)


def _repair(sinogram: Array, stuck: Array, angles: Array) -> int:
    """Replaces what is not finite, and the stuck detectors, by interpolation. Returns how many values that was."""
    bad = ~np.isfinite(sinogram)
    blank = bad.all(axis=1)
    if blank.all():
        sinogram[:] = 0
        return sinogram.size
    bad |= stuck | _isolated(bad[~blank].mean(axis=0) > _UNRELIABLE)
    blank = bad.all(axis=1)
    detectors = np.arange(sinogram.shape[1])
    for view in np.flatnonzero(bad.any(axis=1) & ~blank):
        missing = bad[view]
        sinogram[view, missing] = np.interp(detectors[missing], detectors[~missing], sinogram[view, ~missing])
    if blank.any():
        sound = np.flatnonzero(~blank)[np.argsort(angles[~blank], kind="stable")]
        for column in sinogram.T:
            column[blank] = np.interp(angles[blank], angles[sound], column[sound])
    return int(bad.sum())
