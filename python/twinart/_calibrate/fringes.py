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
from .edges import Overshoot, overshoot

#: Fringes overshoot on both sides by this much. A dense rim, or a thin line, does so on one side only.
FRINGED = 0.12
#: In detectors: the first length that is tried, and the most as a share of the detector.
_SHORTEST, _LONGEST = 0.7, 1 / 10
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

    def measured(length: float) -> Overshoot | None:
        stack = np.ascontiguousarray(filtered(length))
        image, noise = (beam.fast.reconstruct(stack, threads, signs=own)[0] for own in (None, signs))
        tick("seeking the phase filter")
        return overshoot(image, noise, inside, length / beam.fast.detectors_per_pixel)

    def dips(length: float) -> bool:
        tried[length] = found.dark if (found := measured(length)) else 0.0
        return tried[length] > 0

    # Noise can hide every edge until a filter has taken some of it away.
    if not (first := measured(0) or measured(1) or measured(2)) or min(first) < FRINGED:
        return 0.0
    short, long = 0.0, _SHORTEST
    while dips(long):
        if (short := long) > _LONGEST * beam.detectors:
            return None
        long *= _STRIDE
    if not short:
        return long
    for _ in range(_HALVINGS):
        middle = math.sqrt(short * long)
        short, long = (middle, long) if dips(middle) else (short, middle)
    return short + (long - short) * tried[short] / (tried[short] - tried[long])
