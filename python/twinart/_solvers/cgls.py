"""Conjugate gradients on the normal equations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import stopping
from .._operators import Operator
from .._support import checks as check
from .._support.types import Array
from .loop import Callback, run
from .recipe import Recipe
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .system import System


def cgls(
    A: Any,
    b: ArrayLike,
    iterations: int = 20,
    stop: stopping.Rule | str | None = None,
    *,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """CGLS: iterate k has the least residual in the Krylov space of AᵀA and Aᵀb of that order. It has no bounds.

    Parameters
    ----------
    A : a geometry, a matrix, or a linear operator.
    iterations : their number, unless it converges sooner. With `stop` it is their limit, and reaching it warns.
    stop : as in `kaczmarz`. The method is not linear in `b`, so a rule's trace is that of its present polynomial.

    The other parameters are those of `kaczmarz`.

    References
    ----------
    Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems".
    """
    limit, rule, system = (
        check.whole("iterations", iterations),
        rule_of(stop),
        System(A, b, threads, images_per_member=6),
    )
    return run(_Cgls(system, rule, None if x0 is None else system.images("x0", x0), check.seed(seed)), limit, callback)


def _squares(vectors: Array) -> Array:
    return np.asarray(np.square(vectors, dtype=np.float64).sum(axis=1))


class _Krylov:
    """The recurrences for some members. Directions have the length 1, so that no product leaves the range."""

    def __init__(self, system: System, starts: Array, b: Array | float) -> None:
        self.system, self.x = system, np.array(starts, system.dtype)
        self.residuals, self.directions = b - system.apply_all(self.x), np.zeros_like(self.x)

    def gradients(self, own: list[int]) -> Array:
        return self.system.apply_all(self.residuals[own], transposed=True)

    def turn(self, own: list[int], gradients: Array, shares: Array) -> Array:
        """The new directions are the gradients and the old ones in these [member, 2] shares. Returns their images."""
        self.directions[own] = shares[:, :1] * gradients + shares[:, 1:] * self.directions[own]
        return self.system.apply_all(self.directions[own])

    def move(self, own: list[int], images: Array, lengths: Array) -> None:
        self.x[own] += lengths[:, None] * self.directions[own]
        self.residuals[own] -= lengths[:, None] * images


class _Cgls(Ruled):
    name = "cgls"

    def __init__(self, system: System, rule: stopping.Rule | None, starts: Array | None, seed: int) -> None:
        super().__init__(system, rule)
        self._starts, self._seed = starts, seed
        self._own = _Krylov(system, np.zeros((len(system), system.shape[1])) if starts is None else starts, system.b)
        #: [member]: the squares of the last gradient and of the first, the last direction's length, and about ‖A‖².
        self._last, self._first, self._length, self._norm = np.zeros((4, len(system)))
        self._history: list[list[tuple[Array, Array]]] = [[] for _ in range(len(system))]
        self._probes: dict[int, _Krylov] = {}

    def advance(self, active: list[int]) -> None:
        gradients = self._own.gradients(active)
        squares, rounding = _squares(gradients), (8 * np.finfo(self.system.dtype).eps) ** 2
        self._first[active] = np.maximum(self._first[active], squares)
        goes_on = squares > rounding * np.maximum(
            self._first[active], self._norm[active] * _squares(self._own.residuals[active])
        )
        for member in np.compress(~goes_on, active):
            self.records[member].reason = "converged"
        if not (own := np.compress(goes_on, active).tolist()):
            return
        gradients, squares = gradients[goes_on], squares[goes_on]
        # The gradient is orthogonal to the last direction.
        kept = self._length[own] * squares / np.where(self._last[own] > 0, self._last[own], 1)
        self._last[own], self._length[own] = squares, np.sqrt(squares + kept**2)
        shares = np.stack([np.ones(len(own)), kept], axis=1) / self._length[own, None]
        images = self._own.turn(own, gradients, shares)
        curvatures = _squares(images)
        self._norm[own] = np.maximum(self._norm[own], curvatures)
        lengths = squares / self._length[own] / np.where(curvatures > 0, curvatures, np.inf)
        self._own.move(own, images, lengths)
        for k, member in enumerate(own):
            self._history[member].append((shares[k : k + 1], lengths[k : k + 1]))

    def iterates(self, member: int) -> list[Array]:
        return [self._own.x[member].copy()]

    def restarted(self, system: System, rows: Array) -> _Cgls:
        return _Cgls(system, None, self._starts, self._seed)

    def trace(self, member: int) -> float:
        start = probe_of(self.system, self._seed)
        if member not in self._probes:
            self._probes[member] = _Krylov(self.system, start[None], 0.0)
        probe = self._probes[member]
        while self._history[member]:
            shares, lengths = self._history[member].pop(0)
            probe.move([0], probe.turn([0], probe.gradients([0]), shares), lengths)
        return trace_of(start, probe.x[0])


def _solve(A: Operator, b: Array, limit: int, *, threads: int, callback: Callback) -> Result:
    return cgls(
        A, b, limit, None if A.subsets.held_out() is None else stopping.HeldOut(), threads=threads, callback=callback
    )


RECIPE = Recipe(name=_Cgls.name, solve=_solve, limit=300, usual_sweeps=50, needs_rows=False)
