"""The x that minimises ‖A x − b‖² + λ ‖x‖² within the bounds, in float64. Of several, it is the shortest."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._operators import Operator
from .._support.types import Array, EachBounds
from .box import Box
from .loop import Callback, LinearMethod, run
from .recipe import Recipe
from .result import Result
from .spectrum import decomposed, is_small
from .system import Members, System, square

#: Of LSQR's tests, and of L-BFGS-B's on the relative fall of the objective.
_TOLERANCE, _FALL = 1e-9, 1e-13
#: Within bounds, a direct solve is for this many unknowns, or for a λ this many times below ‖A‖².
_FEW, _STIFF = 400, 1e6


class _LeastSquares(LinearMethod):
    """A small system is solved directly, and a large one by SciPy's LSQR, or within bounds by its L-BFGS-B."""

    name = "least-squares"

    def __init__(self, system: System, box: Box, tikhonov: float, limit: int) -> None:
        super().__init__(system, box)
        self._tikhonov, self._limit, self._images = tikhonov, limit, np.zeros((len(system), system.shape[1]))

    def may_have_stalled(self, reason: str | None) -> bool:
        return False

    def step(self, active: list[int]) -> None:
        for member in active:
            record, b = self.records[member], self.system.b[member]
            if self._is_direct:
                self._images[member], record.reason = self._directly(b), "direct"
            else:
                self._images[member], record.iterations = (self._by_lsqr if self.box.is_open else self._by_bfgs)(b)
                record.sweeps, record.reason = (
                    record.iterations,
                    "converged" if record.iterations < self._limit else None,
                )

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member].copy()]

    @cached_property
    def _decomposition(self) -> tuple[Array, Array, Array]:
        return decomposed(self.system.operator.to_dense(self.system.threads))

    @cached_property
    def _is_direct(self) -> bool:
        """Within bounds that takes a step for each unknown, and pays only where an iteration would be slow too."""
        unknowns = self.system.shape[1]
        if not is_small(self.system.shape) or self.box.is_open or unknowns <= _FEW:
            return is_small(self.system.shape)
        largest = self._decomposition[1].max(initial=0) ** 2
        return is_small((unknowns, unknowns)) and largest > _STIFF * self._tikhonov

    def _directly(self, b: Array) -> Array:
        from scipy.optimize import lsq_linear, nnls

        (left, values, right), box = self._decomposition, self.box
        along = b @ left
        free = np.asarray((along * values / (values**2 + self._tikhonov)) @ right)
        if not len(values) or np.array_equal(box.clipped(free), free):
            return box.clipped(free)
        # The least λ that rounding allows picks the shortest of several solutions.
        unknowns, ridge = len(free), max(math.sqrt(self._tikhonov) / values[0], 1e-7 * (len(values) < len(free)))
        low, high = (np.broadcast_to(end, unknowns) for end in (box.low, box.high))
        matrix = np.r_[right * (values / values[0])[:, None], ridge * np.eye(unknowns)]
        x, moves = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0)), low < high
        target = np.r_[along / values[0], np.zeros(unknowns)] - matrix @ x
        if moves.any() and (unit := math.sqrt(square(target))):
            matrix, target, low, high = matrix[:, moves], target / unit, (low - x)[moves], (high - x)[moves]
            if np.all(np.isfinite(low) != np.isfinite(high)):
                signs = np.where(np.isfinite(low), 1, -1)
                x[moves] += unit * signs * nnls(matrix * signs, target, maxiter=30 * unknowns)[0]
            else:
                ends = low / unit, high / unit
                x[moves] += unit * lsq_linear(matrix, target, ends, "bvls", 1e-14, max_iter=30 * unknowns).x
        return box.clipped(x)

    def _product(self, vector: Array, transposed: bool = False) -> Array:
        return np.asarray(self.system.apply_each([np.ascontiguousarray(vector)], transposed=transposed)[0])

    def _by_lsqr(self, b: Array) -> tuple[Array, int]:
        from scipy.sparse.linalg import LinearOperator, lsqr

        A = LinearOperator(self.system.shape, self._product, lambda y: self._product(y, True), dtype=np.float64)
        x, _, count, *_ = lsqr(A, b, math.sqrt(self._tikhonov), _TOLERANCE, _TOLERANCE, 0, self._limit)
        return x, max(count, 1)

    def _by_bfgs(self, b: Array) -> tuple[Array, int]:
        from scipy.optimize import Bounds, minimize

        # In units of the first step down the gradient, and of the data.
        pull, size, box = self._product(b, True), square(b) or 1, self.box
        unit = square(pull) ** 1.5 / (square(self._product(pull)) + self._tikhonov * square(pull) or 1) or 1

        def objective(scaled: Array) -> tuple[float, Array]:
            residual = self._product(x := unit * scaled) - b
            gradient = self._product(residual, True) + self._tikhonov * x
            return (square(residual) + self._tikhonov * square(x)) / size, 2 * unit / size * gradient

        options: Any = {"maxiter": self._limit, "maxfun": 3 * self._limit, "ftol": _FALL, "gtol": 0, "maxcor": 6}
        start, ends = box.clipped(np.zeros_like(pull)) / unit, Bounds(box.low / unit, box.high / unit)
        found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=ends, options=options)
        return box.clipped(unit * found.x), max(found.get("nit", 1), 1)


def _solve(
    A: Operator, b: Array, limit: int, *, threads: int, callback: Callback, bounds: EachBounds, tikhonov: Any
) -> Result:
    members = Members(A, b, threads)
    system = System(A, b.astype(np.float64), threads, images_per_member=24)
    system.result_dtype = members.result_dtype
    method = _LeastSquares(system, Box.of(bounds, members), tikhonov or 0.0, limit)
    return replace(run(method, 1, callback, stated_limit=limit), tikhonov=tikhonov)


RECIPE = Recipe(
    name=_LeastSquares.name,
    solve=_solve,
    limit=100_000,
    options=("bounds", "tikhonov"),
    usual_sweeps=300,
    images=48,
    needs_rows=False,
)
