"""The twins' distance as a judge of a geometry. The worse it fits, the more the two sweeps disagree."""

from __future__ import annotations

import numpy as np

from .._operators import Beam, Operator
from .._solvers.mutual_step import first_steps
from .._support.angles import is_full_turn
from .._support.checks import magnitude
from .._support.types import Array

_ITERATIONS = 4
#: Image widths, from coarse to fine.
_LEVELS = (32, 64, 128)
#: One geometry is clearly the better if its gauge is below this share of the other's.
CLEAR = 0.93
#: One that nothing else speaks for must lower it to this share.
VERY_CLEAR = 0.7


def gauge(beam: Beam, stack: Array, size: int = _LEVELS[1]) -> float:
    """Relative to the image, on a copy of [view, slice, column] that is about `size` pixels wide."""
    # A full turn measures out to the detector's farther end.
    reach = np.abs(beam.ray_offsets()).max() if is_full_turn(beam.angles) else beam.detectors * beam.pitch_at_axis / 2
    width = min(2 * reach / beam.pitch_at_axis, beam.widest * beam.pixel_size / beam.pitch_at_axis)
    order = beam.subsets.sweep_order()
    whole = beam.replace(angles=beam.angles[order], size=max(1, int(width)), pixel_size=beam.pitch_at_axis)
    return relative_distance(*whole.reduced(stack[order] / (magnitude(stack) or 1), size))


def relative_distance(operator: Operator, stack: Array) -> float:
    """Of the twins after a few iterations, for views that are in the order of a sweep."""
    result = first_steps(operator, np.float32(stack), _ITERATIONS, damping=0.1, bounds=(0, None))
    gauges = [result.gauge] if operator.slicing.is_volume else result.gauge
    return float(
        np.linalg.norm([gauge[-1] for gauge in gauges]) / (np.sqrt(np.square(result.x, dtype=float).sum()) or 1)
    )


def search_center(beam: Beam, stack: Array) -> tuple[float, float] | None:
    """The centre with the least gauge, and that over the gauge of the beam's own; None unless it is far less."""
    best, reach = beam.center, beam.detectors / 4
    for size in _LEVELS:
        step = max(1.0, beam.detectors / size)
        centers = best + step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
        centers = centers[(centers > 0) & (centers < beam.detectors - 1)]
        gauges = np.array([gauge(beam.replace(center=center), stack, size) for center in centers])
        if len(gauges) < 3 or (least := int(np.argmin(gauges))) in (0, len(gauges) - 1):
            return None
        low, middle, high = gauges[least - 1 : least + 2] ** 2
        best, reach = centers[least] + step * (low - high) / (2 * (low - 2 * middle + high) or 1), step
        if step == 1:
            break
    share = gauges[least] / (gauge(beam, stack, size) or 1)
    return (float(best), float(share)) if share < VERY_CLEAR else None
