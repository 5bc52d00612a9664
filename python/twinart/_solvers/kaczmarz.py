"""Plain Kaczmarz sweeps, with or without a stopping rule."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, stopping
from .._support import checks as check
from .._support.types import Array, Bounds
from .loop import LIMIT, Callback, Method, run
from .orders import BlocksLike, OrderLike, RowOrder, row_order
from .recipe import SWEEPING, Recipe
from .result import Result
from .system import System, settings

_SWEEPS = 10
_NAMED_RULES = {"gcv": stopping.GCV, "ncp": stopping.NCP}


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
        geometry is swept up or down.
    x0 : the starting image, shaped as the result; by default zero.
    threads : by default every core. The result does not depend on it.
    blocks : "auto", "part", "fan" or a list from `twinart.blocks`: sweep block by block, in parallel.
    seed : for the random orders and the trace estimate; None takes a fresh one.
    callback : called with a `Step` after each iteration.
    """
    limit = check.whole("sweeps", sweeps)
    if isinstance(stop, str):
        stop = _NAMED_RULES[
            check.choice("stop (the other rules are in twinart.stopping)", stop.lower(), _NAMED_RULES)
        ]()
    if stop is not None and not isinstance(stop, stopping.Rule):
        raise TypeError(f"stop must be an instance of twinart.stopping.Rule, not {stop!r}")
    system = System(A, b, threads, images_per_member=4)
    seed = check.seed(seed)
    rows = row_order(system, order, blocks, seed, for_gauge=False)
    probe = _Probe(system, rows, settings(relaxation, damping, None), seed)
    method = _Kaczmarz(system, rows, settings(relaxation, damping, bounds), stop, probe)
    for member, start in enumerate([] if x0 is None else system.images("x0", x0)):
        method.core.start_from(member, start)
    return run(method, limit, callback)


class _Probe:
    """The trace estimate. It does not depend on `b`, so one serves the whole stack."""

    def __init__(self, system: System, order: RowOrder, linear: _core.Settings, seed: int) -> None:
        self._system, self._order, self._linear, self._seed = system, order, linear, seed
        self._iteration, self._trace = 0, 0.0

    @cached_property
    def _run(self) -> tuple[Array, _core.Kaczmarz]:
        rows, columns = self._system.shape
        # A stream of its own, so that it is independent of noise that was drawn with the same seed.
        start = np.random.default_rng([self._seed, 1]).standard_normal(columns).astype(self._system.dtype)
        core = _core.Kaczmarz(self._system.core, np.zeros(rows, start.dtype), self._order.core, self._linear)
        core.start_from(0, start)
        return start, core

    def trace(self, iteration: int) -> float:
        start, core = self._run
        while self._iteration < iteration:
            core.step([0], self._system.threads)
            self._iteration += 1
            # ξ₀ᵀξ₀ stands in for its expectation n, which cancels the variance of the part that A cannot see.
            self._trace = float(np.multiply(start, start - core.image(0), dtype=np.float64).sum())
        return self._trace


class _Kaczmarz(Method):
    name = "kaczmarz"

    def __init__(
        self, system: System, order: RowOrder, setup: _core.Settings, rule: stopping.Rule | None, probe: _Probe
    ) -> None:
        super().__init__(system)
        self.core = _core.Kaczmarz(system.core, system.b.ravel(), order.core, setup)
        self.cost, self.rule, self.probe = order.sweeps_per_iteration, rule, probe
        self.at_limit = "sweeps done" if rule is None else LIMIT

    def step(self, active: list[int]) -> None:
        self.core.step(active, self.system.threads)
        for member in active:
            self.records[member].sweeps += self.cost
            if self.rule is not None:
                self._consult(self.rule, member)

    def _consult(self, rule: stopping.Rule, member: int) -> None:
        record = self.records[member]
        score = float(rule.score(_Iterate(self, member)))
        if math.isnan(score):
            raise ValueError(f"the stopping rule {rule.name} scored NaN at iteration {record.iterations}")
        record.scores.append(score)
        if rule.target is not None:
            done = score <= rule.target
        else:
            done = record.slack_is_spent(score, rule.slack, partial(self.iterates, member))
        record.reason = rule.name if done else None

    def iterates(self, member: int) -> list[Array]:
        return [self.core.image(member)]


class _Iterate:
    """The `stopping.Iterate` that a rule is shown."""

    def __init__(self, method: _Kaczmarz, member: int) -> None:
        self._method, self._system, self._record = method, method.system, method.records[member]
        self.member, self.iteration = member, self._record.iterations
        self.b = self._system.b[member].reshape(self._system.data_shape)
        self.b.flags.writeable = False

    @cached_property
    def x(self) -> Array:
        return self._method.core.image(self.member).reshape(self._system.image_shape)

    @cached_property
    def residual(self) -> Array:
        self._record.sweeps += 0.5
        return np.asarray(self.b - self._system.apply(self.x.ravel()).reshape(self.b.shape))

    @cached_property
    def trace(self) -> float:
        self._record.sweeps += self._method.cost
        return self._method.probe.trace(self.iteration)

    def pick(self, images: ArrayLike) -> Array:
        return np.reshape(self._system.images("truth", images)[self.member], self._system.image_shape)


RECIPE = Recipe(name=_Kaczmarz.name, solve=kaczmarz, limit=_SWEEPS, options=SWEEPING, is_row_action=True)
