"""Conjugate gradients on the normal equations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import stopping
from .._operators import Operator
from .._support import checks as check
from .._support.types import Array
from .krylov import Descent, Iterate, descend
from .loop import Callback, run
from .recipe import Recipe
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .stating import Tikhonov, stated
from .system import System


def cgls(
    A: Any,
    b: ArrayLike,
    iterations: int = 20,
    stop: stopping.Rule | str | None = None,
    *,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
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
    limit, rule = check.whole("iterations", iterations), rule_of(stop)
    system, _ = stated(A, b, threads, "products", images=6, tikhonov=tikhonov, data_weights=data_weights)
    return run(_Cgls(system, rule, None if x0 is None else system.images("x0", x0), check.seed(seed)), limit, callback)


class _Cgls(Ruled):
    name = "cgls"

    def __init__(self, system: System, rule: stopping.Rule | None, starts: Array | None, seed: int) -> None:
        super().__init__(system, rule)
        self._starts, self._seed = starts, seed
        images = np.array(np.zeros((len(system), system.shape[1])) if starts is None else starts, system.dtype)
        self._members = list(map(Descent, images, system.b - system.apply_all(images)))
        self._probes: dict[int, Iterate] = {}

    def advance(self, active: list[int]) -> None:
        descend(self.system, [self._members[member] for member in active])
        for member in active:
            if self._members[member].has_converged:
                self.records[member].reason = "converged"

    def iterates(self, member: int) -> list[Array]:
        return [self._members[member].x.copy()]

    def restarted(self, system: System, rows: Array) -> _Cgls:
        return _Cgls(system, None, self._starts, self._seed)

    def trace(self, member: int) -> float:
        system, start = self.system, probe_of(self.system, self._seed)
        if member not in self._probes:
            self._probes[member] = Iterate(start.copy(), -system.apply(start))
        probe, steps = self._probes[member], self._members[member].steps
        while steps:
            shares, length = steps.pop(0)
            probe.turn(system.apply_all(probe.residual[None], transposed=True)[0], shares)
            probe.move(system.apply(probe.direction), length)
        return trace_of(start, probe.x)


def _solve(A: Operator, b: Array, limit: int, *, tolerance: float | None, **options: Any) -> Result:
    """Without a tolerance or a λ, held-out data stops it."""
    if tolerance is not None:
        return cgls(A, b, limit, stopping.Residual(tolerance), **options)
    if options["tikhonov"] is not None:
        return cgls(A, b, limit, stopping.Residual(0), **options)
    return cgls(A, b, limit, None if A.subsets.held_out() is None else stopping.HeldOut(), **options)


RECIPE = Recipe(
    name=_Cgls.name, solve=_solve, limit=300, options=("tikhonov", "tolerance"), usual_sweeps=50, needs_rows=False
)
