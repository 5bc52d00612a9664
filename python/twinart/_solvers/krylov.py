"""The recurrences of CGLS. Directions have the length 1, so that no product leaves the range."""

from __future__ import annotations

import math

import numpy as np

from .._support.types import Array
from .system import System, square


class KrylovState:
    """It moves the arrays that it is given."""

    def __init__(self, x: Array, residual: Array) -> None:
        self.x, self.residual, self.direction = x, residual, np.zeros_like(x)

    def turn(self, gradient: Array, shares: tuple[float, float]) -> None:
        """The new direction is the gradient and the old one, in these shares."""
        self.direction *= shares[1]
        self.direction += shares[0] * gradient

    def move(self, image: Array, length: float) -> None:
        """`image` is that of the direction."""
        self.x += length * self.direction
        self.residual -= length * image


class Descent(KrylovState):
    """One that chooses its own steps. It moves only the unknowns that a mask leaves `free`."""

    def __init__(self, x: Array, residual: Array, free: Array | None = None) -> None:
        super().__init__(x, residual)
        self._free, self._rounding, self.has_converged = free, (8 * float(np.finfo(x.dtype).eps)) ** 2, False
        #: The shares and the length of each.
        self.steps: list[tuple[tuple[float, float], float]] = []
        #: The squares of the last gradient and of the first, the last direction's length, and about ‖A‖².
        self._last = self._first = self._length = self._norm = 0.0
        self._shares, self._start = (0.0, 0.0), square(residual)

    def aim(self, gradient: Array) -> bool:
        """Turns, unless it has converged."""
        size = square(gradient := gradient if self._free is None else gradient * self._free)
        self._first = max(self._first, size)
        # The residual only falls, so it need not be measured while the gradient is large.
        if size <= self._rounding * max(self._first, self._norm * self._start):
            self.has_converged = size <= self._rounding * max(self._first, self._norm * square(self.residual))
        if self.has_converged:
            return False
        # The gradient is orthogonal to the last direction.
        kept = self._length * size / (self._last or 1)
        self._last, self._length = size, math.hypot(math.sqrt(size), kept)
        self._shares = 1 / self._length, kept / self._length
        self.turn(gradient, self._shares)
        return True

    def finish(self, image: Array) -> None:
        """Moves to the least residual along the direction, which has this image."""
        curvature = square(image)
        self._norm, length = max(self._norm, curvature), self._last / self._length / (curvature or math.inf)
        self.move(image, length)
        self.steps.append((self._shares, length))


def descend(system: System, members: list[Descent]) -> None:
    """One iteration of each. They share the products, which are faster for a stack."""
    gradients = system.apply_each([one.residual for one in members], transposed=True)
    if going := [one for one, gradient in zip(members, gradients, strict=True) if one.aim(gradient)]:
        for one, image in zip(going, system.apply_each([one.direction for one in going]), strict=True):
            one.finish(image)
