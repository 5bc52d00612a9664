"""How the noise of a line integral grows with its size, as fewer photons get through.

N photons give −log(transmission) the variance 1 / N, whatever the camera's gain. So the noise itself shows how many
there were, also in line integrals that come with no flats, or in another unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._operators import Operator
from .._prepare.statistics import deviation
from .._solvers.weights import smoothed
from .._support.types import Array

#: The readings that are looked at, the ranges of size that they are sorted into, and the fewest that serve in one.
_READINGS, _RANGES, _FEWEST = 2**19, 12, 60
#: The weight 1 goes to the ray that is clearer than all but this share of the object's.
_CLEARER = 0.15
#: No detector spans more than this many factors of e.
_DEEPEST = 12.0


@dataclass(frozen=True)
class Photons:
    """The variance of a line integral b is exp(slope · b) / open_beam."""

    slope: float
    open_beam: float
    #: The line integrals of the clearer rays through the object, and of the densest.
    level: float
    densest: float

    @property
    def contrast(self) -> float:
        """The variance of the densest rays over that of the clearer ones."""
        return math.exp(self.slope * (self.densest - self.level))

    @property
    def for_weights(self) -> tuple[float, ...]:
        """As `Weights.photons`, rounded as a protocol holds them."""
        return tuple(float(f"{one:.4g}") for one in (self.slope, self.level))

    def __str__(self) -> str:
        text = f"the densest rays have {self.contrast:.3g} times the noise variance of the clearer ones"
        is_physical = 0.7 < self.slope < 1.4
        return text + f", as with about {float(f'{self.open_beam:.2g}'):g} photons in each open ray" * is_physical


def photons_of(operator: Operator, stack: Array) -> Photons | None:
    """From sorted views. None if the noise does not grow, or the stack is too small to show it."""
    views = max(8, _READINGS // stack[0].size)
    if len(stack) > views:  # In runs, as smoothing takes neighbours.
        stack = stack[np.arange(len(stack)) % (len(stack) // 4) < views // 4]
    if min(4 * len(stack), stack.shape[2]) < 16 or not (densest := float(np.percentile(stack, 99.5))) > 0:
        return None
    stack = (stack / densest).astype(np.float32)
    # These differences keep little of the object, and noise with 70 and 420 times its variance. The second is for
    # edges that hardly move from view to view.
    sizes, along = smoothed(operator, stack)[1:-1, :, 2:-2], np.diff(stack, 4) / math.sqrt(70)
    noises, edges = (along[1:-1], np.diff(along, 2, axis=0) / math.sqrt(6)), np.linspace(0.2, 1, _RANGES + 1)
    groups = [
        is_in_band for low, high in pairwise(edges) if (is_in_band := (sizes >= low) & (sizes < high)).sum() >= _FEWEST
    ]
    points = [(sizes[group].mean(), min(deviation(noise[group]) for noise in noises)) for group in groups]
    if len(points := [point for point in points if point[1] > 0]) < 4:
        return None
    middles, deviations = np.array(points).T
    logs, (low, high) = 2 * np.log(deviations), np.triu_indices(len(points), 1)
    # The median slope (Theil and Sen) is not misled where starved rays all read the same.
    slopes = (logs[high] - logs[low]) / (middles[high] - middles[low])
    if not np.percentile(slopes, 25) > 0:
        return None
    slope = float(np.median(slopes))
    start = float(np.median(logs - slope * middles))
    level = densest * clearer_level(np.ravel(sizes), np.ravel(sizes), _CLEARER)
    return Photons(min(slope, _DEEPEST) / densest, math.exp(-start) / densest**2, level, densest)


def clearer_level(values: Array, line_integrals: Array, share: float = 1 - _CLEARER) -> float:
    """The value that this share of the object's rays stay below. A ray counts by its line integral."""
    order = np.argsort(values)
    totals = np.cumsum(np.abs(line_integrals[order]), dtype=np.float64)
    return float(values[order[min(len(order) - 1, int(np.searchsorted(totals, share * totals[-1])))]])
