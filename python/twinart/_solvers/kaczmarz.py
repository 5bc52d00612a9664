"""Plain Kaczmarz sweeps, with or without a stopping rule."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, stopping
from .._support import checks as check
from .._support.types import Array, Bounds
from .loop import Callback, run
from .orders import BlocksLike, OrderLike, RowOrder, row_order
from .recipe import SWEEPING, Recipe
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .system import System, settings

_SWEEPS = 10


def kaczmarz(
    A: Any,
    b: ArrayLike,
    sweeps: int = _SWEEPS,
    relaxation: float = 0.7,
    order: OrderLike = "down",
    stop: stopping.Rule | str | None = None,
    damping: float = 0.0,
    bounds: Bounds = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    *,
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Kaczmarz's method (ART): project on one row's equation after another.

    It computes in float32 if `b` is float32, and otherwise in float64. Rows of zero norm are skipped.

    Parameters
    ----------
    A : a geometry, any SciPy sparse matrix or array, or a dense array.
    b : [view, detector] or [view, slice, detector] with a geometry; [m] or [m, k] with a matrix.
    sweeps : the number of iterations. With `stop` it is their limit, and reaching it warns.
    relaxation : ω, in (0, 2).
    order : "down", "up", "symmetric" (down then up, as one iteration), "up-down", "shuffle" (a new permutation
        for each sweep), "random" (drawn by squared row norm), or a permutation of the rows.
    stop : a `twinart.stopping.Rule`, or "gcv" or "ncp". Each member of a stack stops by itself.
    damping : adds damping · max‖aᵢ‖² to every ‖aᵢ‖².
    bounds : (low, high), where None is open. The image is clipped after each row, or after each view when a
        geometry is swept up or down. A cone is then swept in a step for each view, and not row by row.
    x0 : the starting image, shaped as the result; by default zero.
    threads : by default every core. The result does not depend on it.
    blocks : "auto", "part", "fan" or a list from `twinart.blocks`: sweep block by block, in parallel.
    seed : for the random orders and the trace estimate; None takes a fresh one.
    callback : called with a `Step` after each iteration.
    """
    limit = check.whole("sweeps", sweeps)
    rule, system = rule_of(stop), System(A, b, threads, images_per_member=4)
    setups = settings(relaxation, damping, bounds), settings(relaxation, damping, None)
    starts = None if x0 is None else system.images("x0", x0)
    seed = check.seed(seed)
    rows = row_order(system, order, blocks, seed, for_gauge=False)
    return run(_Kaczmarz(system, rule, rows, setups, starts, seed), limit, callback)


class _Kaczmarz(Ruled):
    name = "kaczmarz"

    def __init__(
        self,
        system: System,
        rule: stopping.Rule | None,
        order: RowOrder,
        setups: tuple[_core.Settings, _core.Settings],
        starts: Array | None,
        seed: int,
    ) -> None:
        """`setups` are with the bounds and without."""
        super().__init__(system, rule)
        self._setups, self._starts, self._seed, self._probed = setups, starts, seed, (0, 0.0)
        self._order = order
        self._core = _core.Kaczmarz(system.core, system.b.ravel(), self._order.core, setups[0])
        self.cost = self._order.sweeps_per_iteration
        for member, start in enumerate([] if starts is None else starts):
            self._core.start_from(member, check.cast("x0", start, system.dtype))

    def advance(self, active: list[int]) -> None:
        self._core.step(active, self.system.threads)

    def iterates(self, member: int) -> list[Array]:
        return [self._core.image(member)]

    def restarted(self, system: System, rows: Array) -> _Kaczmarz:
        order = replace(self._order, core=self._order.core.within(rows.tolist()))
        return _Kaczmarz(system, None, order, self._setups, self._starts, self._seed)

    @cached_property
    def _probe(self) -> tuple[Array, _core.Kaczmarz]:
        """It does not depend on `b`, so one serves the whole stack."""
        start, zeros = probe_of(self.system, self._seed), np.zeros(self.system.shape[0], self.system.dtype)
        core = _core.Kaczmarz(self.system.core, zeros, self._order.core, self._setups[1])
        core.start_from(0, start)
        return start, core

    def trace(self, member: int) -> float:
        start, core = self._probe
        while self._probed[0] < self.records[member].iterations:
            core.step([0], self.system.threads)
            self._probed = self._probed[0] + 1, trace_of(start, core.image(0))
        return self._probed[1]


RECIPE = Recipe(name=_Kaczmarz.name, solve=kaczmarz, limit=_SWEEPS, options=SWEEPING, is_row_action=True)
