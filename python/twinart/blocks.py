"""Blocks of structurally orthogonal rows, for the `blocks` argument of the solvers.

No two rows of a block share a pixel, so a sweep projects on all of them at once, on several threads, and still
equals the row-by-row sweep in the order `numpy.concatenate(blocks)`. Each function returns a list of arrays of row
numbers that holds every row once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _angles, _core
from ._geometry import FanBeam, Geometry
from ._matrix import operator_of
from ._types import Array

__all__ = ["colour", "fan", "part"]


def colour(A: Any) -> list[Array]:
    """Blocks for any matrix or geometry, by greedy colouring that keeps the rows close to their own order."""
    operator = operator_of(A)
    return _core.Blocks.colour(operator, [range(operator.shape()[0])]).arrays()


def part(geometry: Geometry) -> list[Array]:
    """PART blocks: parallel rays. Oblique neighbours share pixels, so at unit pitch a block is every second ray.

    In a fan beam, a block is the rays of different views that point the same way.
    """
    return _grouped(geometry, by_source=False)


def fan(geometry: Geometry) -> list[Array]:
    """FAN blocks: rays that spread from a point outside the image, thinned out until none share a pixel.

    In a parallel beam, these are rays of different views that meet near one point of a circle around the image.
    """
    return _grouped(geometry, by_source=True)


def _grouped(geometry: Geometry, *, by_source: bool) -> list[Array]:
    if not isinstance(geometry, Geometry):
        raise TypeError(f"these blocks need a ParallelBeam or a FanBeam, not {type(geometry).__name__}")
    views, detectors = geometry.sinogram_shape
    offsets = (np.arange(detectors) - geometry.center) * geometry.detector_spacing
    if by_source == isinstance(geometry, FanBeam):
        labels = np.repeat(np.arange(views), detectors)
    else:
        if isinstance(geometry, FanBeam):
            turn = -np.arctan(offsets / geometry.source_detector)
        else:
            turn = np.arcsin(offsets / max(geometry.size * geometry.pixel_size, np.abs(offsets).max()))
        step = _angles.usual_gap(_angles.gaps(geometry.angles, _angles.TURN)[1])
        labels = np.rint((geometry.angles[:, None] + turn) / step).ravel()
    rows = np.lexsort((np.tile(np.arange(detectors), views), labels))
    groups = np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)
    return _core.Blocks.colour(operator_of(geometry), [group.tolist() for group in groups]).arrays()
