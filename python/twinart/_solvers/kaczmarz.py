"""Plain Kaczmarz sweeps, with or without a stopping rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, stopping
from .._operators import Operator
from .._support import checks as check
from .._support.types import Array, EachBounds
from .box import Box
from .column_action import columns_solver
from .loop import Callback, run
from .orders import BlocksLike, OrderLike, RowOrder, row_order
from .recipe import SWEEPING, Recipe
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .stating import Tikhonov, doubt_the_weights, stated
from .system import System, settings

_SWEEPS = 10
DIMINISHING = "diminishing"
Relaxation = float | str | Callable[[int], float]


def kaczmarz(
    A: Any,
    b: ArrayLike,
    sweeps: int = _SWEEPS,
    relaxation: Relaxation = 0.7,
    order: OrderLike = "down",
    stop: stopping.Rule | str | None = None,
    damping: float = 0.0,
    bounds: EachBounds = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    *,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
    extended: bool = False,
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Kaczmarz's method (ART): project on one row's equation after another.

    It computes in float32 if `b` is float32 or complex64, and otherwise in float64. Rows of zero norm are skipped.
    With a complex A or b the solution is complex, unless there are bounds: then it is real.

    Parameters
    ----------
    A : a geometry, any SciPy sparse matrix or array, or a dense array.
    b : [view, column] or [view, slice, column] with a geometry; [m] or [m, k] with a matrix.
    sweeps : the number of iterations. With `stop` it is their limit, and reaching it warns.
    relaxation : ω, in (0, 2); or a function of the iteration k = 1, 2, …; or "diminishing" for 1 / √k. With
        that, the iterates tend to the least-squares solution of the rows divided by their norms.
    order : "down", "up", "symmetric" (down then up, as one iteration), "up-down", "shuffle" (a new permutation
        for each sweep), "random" (drawn by squared row norm), or a permutation of the rows.
    stop : a `twinart.stopping.Rule`, or "gcv" or "ncp". Each member of a stack stops by itself.
    damping : adds damping · max‖aᵢ‖² to every ‖aᵢ‖².
    bounds : (low, high), where None is open, and either may be an array with a value for each unknown. The image is
        clipped after each row, or after each view when a geometry is swept up or down within two numbers. A cone is
        then swept in a step for each view, and not row by row.
    x0 : the starting image, shaped as the result; by default zero.
    threads : by default every core. The result does not depend on it.
    tikhonov : λ, or "auto" to find it from the data, once for all the members. The iterates then tend to the x that
        minimises Σ wᵢ |aᵢ·x − bᵢ|² + λ ‖x‖² within the bounds. A geometry's matrix is written out for that.
    data_weights : those wᵢ, shaped as one member's data. A weight of 0 leaves a reading out, which may then be NaN.
    extended : before each sweep, take from b what one over the columns finds that no x explains. The iterates then
        tend to a least-squares solution of an inconsistent system (Popa's extended Kaczmarz method).
    blocks : "auto", "part", "fan" or a list from `twinart.blocks`: sweep block by block, in parallel.
    seed : for the random orders and the trace estimate; None takes a fresh one.
    callback : called with a `Step` after each iteration.
    """
    limit, rule = check.whole("sweeps", sweeps), rule_of(stop)
    schedule = _schedule(relaxation)
    first = check.number("relaxation", relaxation if schedule is None else schedule(1))
    settings(first, damping, None)
    system, box = stated(A, b, threads, "rows", images=4, bounds=bounds, tikhonov=tikhonov, data_weights=data_weights)
    # With λ the system is consistent, and there is nothing to extend.
    if not (extended := check.switch("extended", extended) and not system.tikhonov):
        doubt_the_weights(system, data_weights, damping)
    starts = None if x0 is None else system.images("x0", x0)
    seed = check.seed(seed)
    how = _How(row_order(system, order, blocks, seed, for_gauge=False), box, first, schedule, damping, extended)
    return run(_Kaczmarz(system, rule, how, starts, seed), limit, callback)


def _schedule(relaxation: Relaxation) -> Callable[[int], float] | None:
    if isinstance(relaxation, str):
        if relaxation != DIMINISHING:
            raise TypeError(f"relaxation must be a real number, {DIMINISHING!r} or a function, not {relaxation!r}")
        return lambda iteration: float(iteration**-0.5)
    return relaxation if callable(relaxation) else None


@dataclass(frozen=True)
class _How:
    order: RowOrder
    box: Box
    #: That of the first iteration, and of any if it changes.
    relaxation: float
    schedule: Callable[[int], float] | None
    damping: float
    is_extended: bool


class _Sweeps:
    """The iterates for some right-hand sides [member, row]."""

    def __init__(self, system: System, how: _How, b: Array, starts: Array | None) -> None:
        self._how, self._b, self._threads, self.done = how, b, system.threads, 0
        setup = how.box.settings(how.relaxation, how.damping)
        self.core = _core.Kaczmarz(how.box.operator(system), b.ravel(), how.order.core, setup)
        for member, start in enumerate([] if starts is None else starts):
            self.core.start_from(member, check.cast("x0", start, system.dtype))
        #: Its residual tends to the part of b that no image explains.
        self._columns = columns_solver(system, b, how.box, 1.0, 0.0, starts) if how.is_extended else None

    def advance(self, active: list[int], count: int) -> None:
        schedule, columns = self._how.schedule, self._columns
        for stride in [1] * count if schedule or columns else [count]:
            self.done += stride
            if schedule is not None:
                self.core.set_relaxation(check.number("relaxation", schedule(self.done)))
            if columns is not None:
                columns.step(active, self._threads)
                for member in active:
                    self.core.set_data(member, self._b[member] - columns.residual(member))
            self.core.step(active, self._threads, stride)


class _Kaczmarz(Ruled):
    name = "kaczmarz"

    def __init__(self, system: System, rule: stopping.Rule | None, how: _How, starts: Array | None, seed: int) -> None:
        super().__init__(system, rule, how.box)
        self._how, self._starts, self._seed, self._trace = how, starts, seed, 0.0
        self._sweeps = _Sweeps(system, how, system.b, starts)
        self.cost = how.order.sweeps_per_iteration + how.is_extended

    def advance(self, active: list[int]) -> None:
        self._sweeps.advance(active, 1)

    def leap(self, active: list[int], count: int) -> bool:
        if not self.has_rule:
            self._sweeps.advance(active, count)
            for member in active:
                self.records[member].sweeps += self.cost * count
        return not self.has_rule

    def iterates(self, member: int) -> list[Array]:
        return [self.box.read(self._sweeps.core.image(member))]

    def restarted(self, system: System, rows: Array) -> _Kaczmarz:
        order = replace(self._how.order, core=self._how.order.core.within(rows.tolist()))
        return _Kaczmarz(system, None, replace(self._how, order=order), self._starts, self._seed)

    @cached_property
    def _probe(self) -> tuple[Array, _Sweeps]:
        """It does not depend on `b`, so one serves the whole stack."""
        start, zeros = probe_of(self.system, self._seed), np.zeros_like(self.system.b[:1])
        return start, _Sweeps(self.system, replace(self._how, box=Box()), zeros, start[None])

    def trace(self, member: int) -> float:
        start, probe = self._probe
        if behind := self.records[member].iterations - probe.done:
            probe.advance([0], behind)
            self._trace = trace_of(start, probe.core.image(0))
        return self._trace


def _solve(A: Operator, b: Array, limit: int, *, tolerance: float | None, **options: Any) -> Result:
    return kaczmarz(A, b, limit, stop=None if tolerance is None else stopping.Residual(tolerance), **options)


RECIPE = Recipe(
    name=_Kaczmarz.name,
    solve=_solve,
    limit=_SWEEPS,
    options=(*SWEEPING, "tolerance", "extended"),
    is_row_action=True,
)
