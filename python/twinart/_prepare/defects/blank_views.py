"""Views that hold no measurement: those taken with no beam, those that something shades, and those never written."""

from __future__ import annotations

import numpy as np

from ..._support.types import Array
from ..statistics import binned, despiked, filled

#: A view with no beam is this many times dimmer than any that has one.
_GAP = 4
#: Where the beam fails in a few steps and leaves no gap, a view below this share of the usual brightness has no beam.
_DIMMEST = 0.02


def unlit(sample: Array, exposures: Array | float) -> Array:
    """A mask of the views, from counts [view, slice, column] less the dark level."""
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


def shaded(sample: Array) -> Array:
    """A mask of the views, from counts [view, slice, column] less the dark level.

    A turning object's total attenuation is constant, or changes smoothly. So a view does not belong if its total lies
    further above all the others' than those range, and by half their usual size.
    """
    views, _, detectors = sample.shape
    if views < 12 or detectors < 16:
        return np.zeros(views, bool)
    counts = binned(despiked(filled(np.where(sample > 0, sample, np.nan))), 16)
    # Against its own bright parts, so that a dim beam is no shade; and at most the usual ones, so that no spot is.
    brightest = np.percentile(counts, 85, axis=(1, 2), keepdims=True)
    brightest = np.minimum(brightest, np.median(brightest))
    totals = -np.log(np.clip(counts / np.maximum(brightest, 1e-300), 0.01, 1)).mean(axis=(1, 2))
    ordered = np.sort(totals)
    first = 2 * views // 3
    needed = np.maximum(ordered[first:-1] - ordered[0], 0.5 * ordered[views // 2] + 0.01)
    gaps = first + np.flatnonzero(np.diff(ordered[first:]) > needed)
    return np.asarray(totals > (ordered[gaps[0]] if len(gaps) else np.inf))


def unwritten(raw: Array) -> Array:
    """A mask of the views that hold one value only, unlike those next to them. `raw` is [view, slice, column]."""
    empty = ~np.isfinite(raw).any(axis=(1, 2))
    spans = np.ptp(filled(raw[..., :: max(1, raw.shape[2] // 256)]), axis=(1, 2))
    flat = spans == 0
    if flat.all() or not flat.any() or raw.shape[2] < 8:
        return np.asarray(empty)
    # A simulated object can leave the view, and does so gradually.
    borders = np.convolve(flat, [1, 1, 1])[1:-1].astype(bool) & ~flat
    return np.asarray(empty | flat & (np.median(spans[borders]) > 0.5 * np.median(spans[~flat])))
