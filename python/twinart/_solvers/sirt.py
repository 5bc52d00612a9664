"""SIRT, the simultaneous baseline."""

from __future__ import annotations

import numpy as np

from .. import _checks as check
from .._system import System
from .._types import Array, Bounds
from .loop import Method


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
        self._row_gains = _inverse(system.apply(np.ones(columns, system.dtype)))
        self._column_gains = _inverse(system.operator.apply_transposed(np.ones(rows, system.dtype), system.threads))
        self._images = np.zeros((len(system), columns), system.dtype)

    def step(self, active: list[int]) -> None:
        system = self.system
        for member in active:
            x = self._images[member]
            residual = (system.b[member] - system.apply(x)) * self._row_gains
            x += self._column_gains * system.operator.apply_transposed(residual, system.threads)
            np.clip(x, *self._bounds, out=x)
            self.records[member].sweeps += 1

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member].copy()]
