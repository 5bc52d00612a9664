"""System matrices, stored or not, behind one interface. Only this package knows their kinds."""

from __future__ import annotations

from typing import Any

from .base import Operator
from .beams.beam import Beam
from .geometry import Geometry, beam_of
from .matrices.linear import Linear, is_linear
from .matrices.matrix import Matrix
from .subsets import noise_of

__all__ = ["Beam", "Operator", "as_operator", "noise_of"]


def as_operator(A: Any) -> Operator:
    """The operator of a geometry, a linear operator, or any sparse or dense matrix."""
    if isinstance(A, Operator):
        return A
    return beam_of(A) if isinstance(A, Geometry) else Linear(A) if is_linear(A) else Matrix(A)
