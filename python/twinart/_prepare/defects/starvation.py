"""Rays that no photon gets through. They read nothing, as dead pixels do, but they say that the object is dense."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.types import Array
from ..statistics import deviation
from ..step import Correction, Sinogram, order_among

#: A reading below this share of the open beam is all but starved itself.
_DIM = 0.01
#: A detector that reads nothing in this share of the views is dead, unless it is in the shadow of a centred object.
_ALWAYS = 0.95


@dataclass(frozen=True)
class Starvation(Correction):
    """Gives starved rays the least reading that noise lets be told from none, so that they are not filled in from their
    neighbours. Dimmer readings, which the logarithm would blow up, get it too.

    In line integrals they are infinite, and get the largest value that is not.
    """

    floor: float
    counts: bool
    #: The views by angle.
    order: Array

    def of_views(self, views: Array) -> Starvation:
        return replace(self, order=order_among(self.order, views))

    def apply(self, sinogram: Sinogram) -> None:
        if (starved := self.find(sinogram)) is not None:
            sinogram.values[starved] = self.floor
        if self.counts and not sinogram.values.min() >= self.floor:
            sinogram.values[(sinogram.values > 0) & (sinogram.values < self.floor)] = self.floor

    def find(self, sinogram: Sinogram) -> Array | None:
        """A shadow goes on from view to view, or is bordered by dim rays. A defect does neither."""
        values = sinogram.values
        if self.counts and values.min() > 0:
            return None
        empty = values <= 0 if self.counts else values == np.inf
        if not empty.any():
            return None
        from scipy import ndimage

        empty &= ~empty.all(axis=1, keepdims=True)
        if self.counts:
            empty &= np.greater(sinogram.beam, 2 * self.floor)
            dim = ((values > 0) & (values < _DIM * sinogram.beam))[self.order]
        else:
            dim = ((values > -np.log(_DIM)) & (values < np.inf))[self.order]
        patches, _ = ndimage.label(empty[self.order], np.ones((3, 3)))
        starved = np.zeros_like(empty)
        for label, (views, columns) in enumerate(ndimage.find_objects(patches), 1):
            patch = patches[views, columns] == label
            wider = views, slice(max(0, columns.start - 1), columns.stop + 1)
            is_bordered = dim[wider].any(axis=1).mean() > 0.5
            # What changes its columns as the views go by is no defect of the detector.
            moves = len(patch) > 2 and np.sum(patch.mean(axis=0) < _ALWAYS) > 0 and patch.sum() > len(patch) + 2
            if is_bordered or moves:
                starved[self.order[views], columns] |= patch
        return starved if starved.any() else None


def floor_of(sample: Array, *, counts: bool, is_whole: bool) -> float:
    """The noise around zero in a sample less its darks; at least half a count, or of the least scaled one."""
    if not counts:
        return float(np.max(sample, where=sample < np.inf, initial=0))
    least = 0.5 if is_whole else 0.5 * float(np.min(sample, where=sample > 0, initial=np.inf))
    views, rows, columns = np.nonzero(sample[..., 1:-1] < 0)
    before, readings, after = (sample[views, rows, columns + k] for k in range(3))
    # A dead pixel is negative by the dark level, in every view and whatever its neighbours read.
    is_always = np.bincount(rows * sample.shape[2] + columns)[rows * sample.shape[2] + columns] > _ALWAYS * len(sample)
    with np.errstate(invalid="ignore", over="ignore"):  # Beside an infinite reading, none counts as noise.
        noise = readings[~is_always & (np.abs(before + after) < 10 * deviation(readings))]
    return max(least, deviation(noise)) if len(noise) >= 8 else least
