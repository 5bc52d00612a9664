"""SIRT, the simultaneous baseline."""

from __future__ import annotations

import numpy as np

from .._operators import Operator
from .._support import checks as check
from .._support.types import Array, Bounds
from .loop import Callback, Method, run
from .recipe import WORKING_IMAGES, Recipe
from .result import Result
from .system import System


def _inverse(sums: Array) -> Array:
    inverse: Array = np.divide(1, sums, out=np.zeros_like(sums), where=sums > 1e-6 * sums.max())
    return inverse


class Sirt(Method):
    """x ← clip(x + C Aᵀ R (b − A x)), where R and C are the inverse row and column sums. It has no stopping rule."""

    name = "sirt"
    at_limit = "sweeps done"

    def __init__(self, system: System, bounds: Bounds) -> None:
        super().__init__(system)
        rows, columns = system.shape
        self._bounds = check.interval(bounds)
        self._row_gains = _inverse(system.apply_all(np.ones((1, columns), system.dtype)))
        self._column_gains = _inverse(system.apply_all(np.ones((1, rows), system.dtype), transposed=True))
        self._images = np.zeros((len(system), columns), system.dtype)

    def step(self, active: list[int]) -> None:
        """No member stops before the others."""
        system, images = self.system, self._images
        residuals = (system.b - system.apply_all(images)) * self._row_gains
        images += self._column_gains * system.apply_all(residuals, transposed=True)
        np.clip(images, *self._bounds, out=images)
        for record in self.records:
            record.sweeps += 1

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member].copy()]


def _solve(A: Operator, b: Array, limit: int, *, threads: int, callback: Callback, bounds: Bounds) -> Result:
    return run(Sirt(System(A, b, threads, images_per_member=WORKING_IMAGES), bounds), limit, callback)


RECIPE = Recipe(name=Sirt.name, solve=_solve, limit=100, options=("bounds",))
