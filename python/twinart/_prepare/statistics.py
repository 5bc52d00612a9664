"""Averages that mind neither dead pixels nor outliers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from .._support.types import Array

#: The most values whose median is found by sorting.
_SORTED = 2**14


@contextmanager
def ignoring_nan() -> Iterator[None]:
    """Dead pixels are NaN until they are repaired, and may fill a whole row. For `load`, not for a step's threads."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        yield


def mean_frame(sets: Iterable[Array], robust: bool = False) -> Array:
    """[column] from sets of [frame, column]. Summed frame by frame, whatever their layout in memory."""
    frames = [frame for one in sets for frame in (without_zingers(one) if robust else one)]
    total, count = np.zeros((2, len(frames[0])))
    for frame in frames:
        sound = np.isfinite(frame)
        total += np.where(sound, frame, 0)
        count += sound
    mean: Array = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    return mean


def median(values: Array, axis: int = -1) -> Array:
    """Of what is not NaN. Unlike NumPy's it never warns, so any thread may call it."""
    ordered = np.sort(values, axis=axis)
    count = np.sum(~np.isnan(ordered), axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, place, axis) for place in (np.maximum(count - 1, 0) // 2, count // 2))
    middle: Array = ((low + high) / 2).squeeze(axis)
    return middle


def percentile(values: Array, percent: float) -> Array:
    """Along the first axis of finite values. For a short axis, sorting is many times faster than NumPy's own."""
    ordered, (below, share) = np.sort(values, axis=0), divmod((len(values) - 1) * percent / 100, 1)
    return np.asarray(ordered[int(below)] * (1 - share) + ordered[int(below) + (share > 0)] * share)


def median_of_three(first: Array, second: Array, third: Array) -> Array:
    middle: Array = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
    return middle


def despiked(values: Array) -> Array:
    """Without isolated outliers along the last axis, whose ends take their neighbours' values."""
    if values.shape[-1] < 3:
        return values
    inner = median_of_three(values[..., :-2], values[..., 1:-1], values[..., 2:])
    return np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)


def deviation(residuals: Array) -> float:
    """The standard deviation of the bulk of some residuals around zero."""
    sizes = np.abs(residuals[np.isfinite(residuals)])
    if sizes.size > _SORTED:
        return 1.4826 * float(np.median(sizes))
    return 1.4826 * float(percentile(sizes, 50)) if sizes.size else 0.0


def binned(values: Array, most: int, axis: int = -1) -> Array:
    """The means of up to `most` stretches of about equal length."""
    length = values.shape[axis]
    edges = np.linspace(0, length, min(most, length) + 1).astype(int)
    if axis == 0 and length > most:  # Across rows, reduceat is several times slower.
        return np.array([values[start:stop].mean(axis=0) for start, stop in pairwise(edges)])
    means = np.moveaxis(np.add.reduceat(values, edges[:-1], axis), axis, -1) / np.diff(edges)
    return np.moveaxis(means, -1, axis)


def thinned(values: Array, most: int) -> Array:
    """Up to `most` entries along the first axis, evenly spaced."""
    return values[:: -(-len(values) // most)]


def filled(values: Array) -> Array:
    """In float64, with what is not finite replaced by the last finite value along the last axis, or the first."""
    values = np.array(values, np.float64)
    sound = np.isfinite(values)
    if sound.all():
        return values
    last = np.maximum.accumulate(np.where(sound, np.arange(values.shape[-1]), -1), axis=-1)
    values = np.take_along_axis(values, np.where(last < 0, sound.argmax(axis=-1, keepdims=True), last), axis=-1)
    return np.where(np.isfinite(values), values, np.median(values[np.isfinite(values)]) if sound.any() else 0)


def contrast(stack: Array) -> float:
    """How far the line integrals of a stack [view, slice, column] range, outliers aside."""
    return float(np.ptp(np.percentile(despiked(thinned(stack, 32)), [0.5, 99.5], axis=(0, 2)), axis=0).max())


def without_zingers(frames: Array) -> Array:
    """Frames [frame, column] of one scene, with NaN for the readings that are far above the others'."""
    values = np.array(frames, np.float64)
    if len(values) < 2:
        return values
    usual = median(values, axis=0) if len(values) > 2 else np.fmin(*values)
    excess = values - usual
    excess -= median(excess)[:, None]
    noise = deviation(np.diff(values, axis=0) - median(np.diff(values, axis=0))[:, None])
    return np.where(excess > np.maximum(6 * noise, 0.1 * np.abs(usual)), np.nan, values)
