"""Mending dead pixels and stripes in one sinogram [view, detector] of line integrals."""

from __future__ import annotations

import numpy as np

from .._types import Array

#: A detector that fails in more than this share of the views, beside neighbours that do not, is never trusted.
_UNRELIABLE = 0.05
_WIDEST_DEFECT = 3


def _isolated(suspect: Array) -> Array:
    """Keeps the short runs that have sound detectors on both sides."""
    edges = np.flatnonzero(np.diff(suspect, prepend=False, append=False))
    isolated = np.zeros_like(suspect)
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        isolated[start:stop] = stop - start <= _WIDEST_DEFECT and start > 0 and stop < len(suspect)
    return isolated


def stuck_detectors(values: Array) -> Array:
    """Those that read the same in every view, unlike their neighbours."""
    constant = (values == values[0]).all(axis=0)
    # Many constant columns are simulated or clipped air, not defects.
    stuck = _isolated(constant) & (len(values) >= 8)
    return stuck if stuck.sum() <= max(2 * _WIDEST_DEFECT, len(stuck) // 20) else np.zeros_like(stuck)


def repair(sinogram: Array, stuck: Array, angles: Array) -> int:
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


def suppress_rings(sinogram: Array) -> None:
    """Removes each detector's offset from its neighbours.

    Sorting each column lines up readings of similar size, so that a median across the columns sees the detectors'
    responses and not the object (the idea of Vo, Atwood and Drakopoulos). Features that are centred on the axis look
    the same, and are dimmed too.
    """
    from scipy.ndimage import median_filter

    window = int(np.clip(sinogram.shape[1] // 40, 3, 31)) | 1
    order = np.argsort(sinogram, axis=0, kind="stable")
    ranked = np.take_along_axis(sinogram, order, axis=0)
    np.put_along_axis(sinogram, order, median_filter(ranked, (1, window), mode="nearest"), axis=0)
