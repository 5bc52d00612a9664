"""Blocks of structurally orthogonal rows, for the `blocks` argument of the solvers.

No two rows of a block share a pixel, so a sweep projects on all of them at once, on several threads, and still
equals the row-by-row sweep in the order `numpy.concatenate(blocks)`. Each function returns a list of arrays of row
numbers that holds every row once.
"""

from __future__ import annotations

from typing import Any

from . import _core
from ._operators import Operator, as_operator
from ._operators.geometry import Geometry
from ._support.checks import DOUBLE
from ._support.types import Array

__all__ = ["colour", "fan", "part"]


def colour(A: Any) -> list[Array]:
    """Blocks for any matrix or geometry, by greedy colouring that keeps the rows close to their own order."""
    operator = as_operator(A)
    return _core.Blocks.colour(operator.core(DOUBLE), [range(operator.shape[0])]).arrays()


def part(geometry: Geometry) -> list[Array]:
    """PART blocks: parallel rays. Oblique neighbours share pixels, so at unit pitch a block is every second ray.

    In a fan beam, a block is the rays of different views that point the same way.
    """
    return _grouped(geometry, "part")


def fan(geometry: Geometry) -> list[Array]:
    """FAN blocks: rays that spread from a point outside the image, thinned out until none share a pixel.

    In a parallel beam, these are rays of different views that meet near one point of a circle around the image.
    """
    return _grouped(geometry, "fan")


def _grouped(geometry: Geometry, name: str) -> list[Array]:
    if not isinstance(geometry, Geometry | Operator):
        raise TypeError(f"these blocks need a ParallelBeam or a FanBeam, not {type(geometry).__name__}")
    operator = as_operator(geometry)
    groups = [group.tolist() for group in operator.ray_groups(name)]
    return _core.Blocks.colour(operator.core(DOUBLE), groups).arrays()
