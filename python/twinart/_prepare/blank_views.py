"""Views that hold no measurement: those taken with no beam, and those never written."""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .statistics import filled

#: A view with no beam is this many times dimmer than any that has one.
_GAP = 4
#: Where the beam fails in a few steps and leaves no gap, a view below this share of the usual brightness has no beam.
_DIMMEST = 0.02


def unlit(sample: Array, exposures: Array | float) -> Array:
    """A mask of the views, from counts [view, slice, detector] less the dark level."""
    blank = np.asarray(~np.isfinite(sample).any(axis=(1, 2)))
    if len(sample) < 4 or sample.shape[2] < 8 or blank.all():
        return blank
    levels = np.percentile(filled(sample), 90, axis=2).max(axis=1)
    return np.asarray(blank | _dim(levels / exposures, blank))


def _dim(levels: Array, known: Array) -> Array:
    """Thick parts of an object dim the views gradually. A lost beam leaves a gap among their levels."""
    usual = np.percentile(levels[~known], 95)
    if not usual > 0:
        return known
    ordered = np.sort(np.maximum(levels[~known] / usual, _DIMMEST / _GAP))
    gaps = np.flatnonzero((ordered[1:] >= _GAP * ordered[:-1]) & (ordered[1:] <= 1))
    sudden = np.abs(np.diff(levels)).max() > usual / 4
    dim: Array = levels / usual <= (ordered[gaps[-1]] if len(gaps) else _DIMMEST * sudden)
    return dim


def unwritten(raw: Array) -> Array:
    """A mask of the views that hold one value only, unlike those next to them. `raw` is [view, slice, detector]."""
    empty = ~np.isfinite(raw).any(axis=(1, 2))
    spans = np.ptp(filled(raw[..., :: max(1, raw.shape[2] // 256)]), axis=(1, 2))
    flat = spans == 0
    if flat.all() or not flat.any() or raw.shape[2] < 8:
        return np.asarray(empty)
    # A simulated object can leave the view, and does so gradually.
    borders = np.convolve(flat, [1, 1, 1], "same").astype(bool) & ~flat
    return np.asarray(empty | flat & (np.median(spans[borders]) > 0.5 * np.median(spans[~flat])))
