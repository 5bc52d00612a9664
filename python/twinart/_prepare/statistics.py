"""Averages that do not mind dead pixels."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from .._support.types import Array


@contextmanager
def ignoring_nan() -> Iterator[None]:
    """Dead pixels are NaN until they are repaired, and may fill a whole row."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        yield


def mean_frame(sets: Iterable[Array]) -> Array:
    """[detector] from sets of [frame, detector]. Summed frame by frame, whatever their layout in memory."""
    frames = [frame for one in sets for frame in one]
    total, count = np.zeros((2, len(frames[0])))
    for frame in frames:
        sound = np.isfinite(frame)
        total += np.where(sound, frame, 0)
        count += sound
    mean: Array = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    return mean
