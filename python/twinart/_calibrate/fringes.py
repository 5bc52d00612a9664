"""The length of the phase filter, from the data: the one at which the dark side of an edge is level.

A filter that is too short leaves a dip beside each edge, and one that is too long a slope. The dark side is mostly air
or a pore, which has no structure of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._operators import Beam
from .._support.activity import tick
from .._support.types import Array
from . import edges

#: In columns: the first length that is tried, and the most as a share of the detector.
_SHORTEST, _LONGEST = 1.0, 1 / 10
_STRIDE, _HALVINGS = 1.6, 2
#: The strongest edges decide, unless they need this many times the length that levels the fainter ones.
_APART = 2.0


class FoundLength(NamedTuple):
    #: In columns. It is 0 without fringes, and None if no length removes them.
    length: float | None
    #: Whether the strongest edges would need a far longer one, which would blur all else.
    leaves_strongest: bool = False


def field_of_view(beam: Beam) -> Array:
    """Without its rim, where an object that is wider leaves a false edge."""
    offsets = np.arange(beam.size) - (beam.size - 1) / 2
    return np.asarray(np.hypot(offsets[:, None], offsets) < 0.95 * min(beam.fast.radius, beam.size / 2))


def length_of(beam: Beam, filtered: Callable[[float], Array], threads: int) -> FoundLength:
    """`filtered` gives one row's line integrals [view, 1, detector] for a length."""
    inside, signs = field_of_view(beam), np.where(beam.subsets.half(), 1, -1)

    def images(length: float) -> tuple[Array, Array]:
        stack = np.ascontiguousarray(filtered(length))
        tick("seeking the phase filter")
        image, noise = (beam.fast.reconstruct(stack, threads, signs=view_signs)[0] for view_signs in (None, signs))
        return image, noise

    def dip(length: float, is_fainter: bool) -> float:
        (image, noise), pixels = images(length), length / beam.fast.detectors_per_pixel
        within = edges.clear_of_strongest(image, inside, pixels) if is_fainter else inside
        if not (found := edges.overshoot(image, noise, within, pixels)) or math.isnan(found.dark):
            return math.nan if is_fainter else 0.0
        # A faint edge lies between two materials, so neither of its sides is the better one.
        return (found.dark + found.bright) / 2 if is_fainter else found.dark

    if not edges.fringes(*images(0), inside):
        return FoundLength(0.0)
    fainter = _levelling(lambda length: dip(length, True), longest := _LONGEST * beam.detectors)
    longest = min(longest, _APART * (fainter or longest))
    strongest = _levelling(lambda length: dip(length, False), longest)
    return FoundLength(strongest) if strongest and strongest <= longest else FoundLength(fainter, True)


def _levelling(dip: Callable[[float], float], longest: float) -> float | None:
    """The length at which a dip vanishes. None if it lasts past `longest`, does not shrink, or has no edges left."""
    tried: dict[float, float] = {}

    def dips(length: float) -> bool:
        tried[length] = dip(length)
        return tried[length] > 0

    short, long = _SHORTEST / 2, _SHORTEST
    while dips(long):
        # A fringe shrinks as the filter grows. What does not is something else, such as reflection off a flat face.
        if (short := long) > longest or (long > 2 * _SHORTEST and tried[long] > tried[_SHORTEST]):
            return None
        long *= _STRIDE
    if math.isnan(tried[long]):
        return None
    if short not in tried and not dips(short):
        return short
    for _ in range(_HALVINGS):
        middle = math.sqrt(short * long)
        short, long = (middle, long) if dips(middle) else (short, middle)
    return short + (long - short) * tried[short] / (tried[short] - float(np.nan_to_num(tried[long])))
