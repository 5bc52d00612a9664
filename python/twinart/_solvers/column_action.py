"""Column action: one unknown at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, stopping
from .._operators.matrices.csr import csr_operator
from .._support import checks as check
from .._support.types import Array, EachBounds
from .box import Box
from .loop import Callback, run
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
from .stating import Tikhonov, stated
from .system import System, settings


def column_action(
    A: Any,
    b: ArrayLike,
    sweeps: int = 10,
    relaxation: float = 0.7,
    stop: stopping.Rule | str | None = None,
    *,
    order: str = "down",
    damping: float = 0.0,
    bounds: EachBounds = None,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """The iteration xⱼ ← xⱼ + ω cⱼ·(b − A x) / ‖cⱼ‖², for one column cⱼ of A after another; AIR Tools II's `cart`.

    Unlike Kaczmarz's method it converges to a least-squares solution, whatever the noise. Where there are many, it
    need not be the shortest. It keeps a copy of the matrix by columns, which a geometry has to write out first.

    Parameters
    ----------
    order : "down" for the columns in rising order, or "up".
    damping : adds damping · max‖cⱼ‖² to every ‖cⱼ‖².
    bounds : as in `kaczmarz`. Each unknown is clipped as it moves, so the limit is the least-squares
        solution within them.
    threads : by default every core. They share out the members of a stack.

    The other parameters are those of `kaczmarz`.

    References
    ----------
    Hansen and Jørgensen, "AIR Tools II: algebraic iterative reconstruction methods, improved implementation".
    """
    limit, rule = check.whole("sweeps", sweeps), rule_of(stop)
    is_up = check.choice("order", order, ("down", "up")) == "up"
    settings(relaxation, damping, None)
    system, box = stated(
        A, b, threads, "columns", images=4, bounds=bounds, tikhonov=tikhonov, data_weights=data_weights
    )
    starts = None if x0 is None else system.images("x0", x0)
    solver = partial(columns_solver, relaxation=relaxation, damping=damping, is_up=is_up)
    return run(_ColumnAction(system, rule, solver, box, starts, check.seed(seed)), limit, callback)


def columns_solver(
    system: System, b: Array, box: Box, relaxation: float, damping: float, starts: Array | None, is_up: bool = False
) -> _core.ColumnAction:
    """For right-hand sides [member, row]."""
    transpose = csr_operator(system.operator.to_sparse().astype(system.dtype, copy=False).T.tocsr(), system.dtype)
    order = _core.Order.cyclic(_core.Path.down().reversed() if is_up else _core.Path.down())
    core = _core.ColumnAction(transpose, b.ravel(), order, box.settings(relaxation, damping), box.ends(system.dtype))
    for member, start in enumerate([] if starts is None else starts):
        core.start_from(member, check.cast("x0", start, system.dtype))
    return core


class _ColumnAction(Ruled):
    name = "column-action"

    def __init__(
        self,
        system: System,
        rule: stopping.Rule | None,
        solver: Callable[..., _core.ColumnAction],
        box: Box,
        starts: Array | None,
        seed: int,
    ) -> None:
        super().__init__(system, rule, box)
        self._solver, self._starts, self._seed, self._probed = solver, starts, seed, 0
        self._core = solver(system, system.b, box, starts=starts)

    def advance(self, active: list[int]) -> None:
        self._core.step(active, self.system.threads)

    def iterates(self, member: int) -> list[Array]:
        return [self._core.image(member)]

    def restarted(self, system: System, rows: Array) -> _ColumnAction:
        return _ColumnAction(system, None, self._solver, self.box, self._starts, self._seed)

    @cached_property
    def _probe(self) -> tuple[Array, _core.ColumnAction]:
        start = probe_of(self.system, self._seed)
        return start, self._solver(self.system, np.zeros_like(self.system.b[:1]), Box(), starts=start[None])

    def trace(self, member: int) -> float:
        start, core = self._probe
        while self._probed < self.records[member].iterations:
            core.step([0], 1)
            self._probed += 1
        return trace_of(start, core.image(0))
