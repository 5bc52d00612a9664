"""Conjugate gradients on the normal equations."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import stopping
from .._operators import Operator
from .._support import checks as check
from .._support.types import Array
from .krylov import Descent, KrylovState, descend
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

    def __init__(
        self, system: System, rule: stopping.Rule | None, starts: Array | None, seed: int, free: Array | None = None
    ) -> None:
        """It moves only the unknowns that a mask leaves `free`."""
        super().__init__(system, rule)
        self._starts, self._seed, self._free = starts, seed, free
        images = np.array(np.zeros((len(system), system.shape[1])) if starts is None else starts, system.dtype)
        self._members = list(map(partial(Descent, free=free), images, system.b - system.apply_all(images)))
        self._probes: dict[int, KrylovState] = {}

    def advance(self, active: list[int]) -> None:
        descend(self.system, [self._members[member] for member in active])
        for member in active:
            if self._members[member].has_converged:
                self.records[member].reason = "converged"

    def iterates(self, member: int) -> list[Array]:
        return [self._members[member].x.copy()]

    def restarted(self, system: System, rows: Array) -> _Cgls:
        return _Cgls(system, None, self._starts, self._seed, self._free)

    def trace(self, member: int) -> float:
        system, start = self.system, probe_of(self.system, self._seed)
        if member not in self._probes:
            self._probes[member] = KrylovState(start.copy(), -system.apply(start))
        probe, steps = self._probes[member], self._members[member].steps
        while steps:
            shares, length = steps.pop(0)
            probe.turn(system.apply_all(probe.residual[None], transposed=True)[0], shares)
            probe.move(system.apply(probe.direction), length)
        return trace_of(start, probe.x)


def _solve(
    A: Operator,
    b: Array,
    limit: int,
    *,
    threads: int,
    callback: Callback,
    tikhonov: float | None,
    tolerance: float | None,
    inside: Array | None,
) -> Result:
    """Without a tolerance or a λ, held-out data stops it. The image is zero where it is not `inside`."""
    rule: stopping.Rule | None = stopping.Residual(tolerance or 0)
    if tolerance is None and tikhonov is None:
        rule = None if A.subsets.held_out() is None else stopping.HeldOut()
    system, _ = stated(A, b, threads, "products", images=6, tikhonov=tikhonov)
    return run(_Cgls(system, rule, None, 0, None if inside is None else inside.ravel()), limit, callback)


RECIPE = Recipe(
    name=_Cgls.name,
    solve=_solve,
    limit=300,
    options=("tikhonov", "tolerance", "inside"),
    usual_sweeps=50,
    needs_rows=False,
)
