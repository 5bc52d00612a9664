"""The length of the phase filter, from the data: the one at which the dark side of an edge is level.

A filter that is too short leaves a dip beside each edge, and one that is too long a slope. The dark side is mostly air
or a pore, which has no structure of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._operators import Beam
from .._support.activity import tick
from .._support.types import Array
from . import edges

#: In detectors: the first length that is tried, and the most as a share of the detector.
_SHORTEST, _LONGEST = 1.0, 1 / 10
_STRIDE, _HALVINGS = 1.6, 2


def field_of_view(beam: Beam) -> Array:
    """Without its rim, where an object that is wider leaves a false edge."""
    offsets = np.arange(beam.size) - (beam.size - 1) / 2
    return np.asarray(np.hypot(offsets[:, None], offsets) < 0.95 * min(beam.fast.radius, beam.size / 2))


def length_of(beam: Beam, filtered: Callable[[float], Array], threads: int) -> float | None:
    """In detectors. It is 0 without fringes, and None if no length removes them.

    `filtered` gives one row's line integrals [view, 1, detector] for a length.
    """
    inside, signs, tried = field_of_view(beam), np.where(beam.subsets.half(), 1, -1), dict[float, float]()

    def images(length: float) -> list[Array]:
        stack = np.ascontiguousarray(filtered(length))
        tick("seeking the phase filter")
        return [beam.fast.reconstruct(stack, threads, signs=own)[0] for own in (None, signs)]

    def dips(length: float) -> bool:
        image, noise = images(length)
        found = edges.overshoot(image, noise, inside, length / beam.fast.detectors_per_pixel)
        tried[length] = found.dark if found else 0.0
        return tried[length] > 0

    image, noise = images(0)
    if not edges.fringes(image, noise, inside):
        return 0.0
    short, long = _SHORTEST / 2, _SHORTEST
    while dips(long):
        if (short := long) > _LONGEST * beam.detectors:
            return None
        long *= _STRIDE
    if short not in tried and not dips(short):
        return short
    for _ in range(_HALVINGS):
        middle = math.sqrt(short * long)
        short, long = (middle, long) if dips(middle) else (short, middle)
    return short + (long - short) * tried[short] / (tried[short] - tried[long])
