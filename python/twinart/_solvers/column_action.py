"""Column action: one unknown at a time."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, stopping
from .._operators.matrices.csr import csr_operator
from .._support import checks as check
from .._support.types import Array, Bounds
from .loop import Callback, run
from .result import Result
from .ruled import Ruled, probe_of, rule_of, trace_of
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
    bounds: Bounds = None,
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
    bounds : (low, high), where None is open. Each unknown is clipped as it moves, so the limit is the least-squares
        solution within them.
    threads : by default every core. They share out the members of a stack.

    The other parameters are those of `kaczmarz`.

    References
    ----------
    Hansen and Jørgensen, "AIR Tools II: algebraic iterative reconstruction methods, improved implementation".
    """
    limit, rule, path = check.whole("sweeps", sweeps), rule_of(stop), _core.Path.down()
    columns = _core.Order.cyclic(path if check.choice("order", order, ("down", "up")) == "down" else path.reversed())
    setups = settings(relaxation, damping, bounds), settings(relaxation, damping, None)
    system = System(A, b, threads, images_per_member=4)
    starts = None if x0 is None else system.images("x0", x0)
    return run(_ColumnAction(system, rule, columns, setups, starts, check.seed(seed)), limit, callback)


class _ColumnAction(Ruled):
    name = "column-action"

    def __init__(
        self,
        system: System,
        rule: stopping.Rule | None,
        order: _core.Order,
        setups: tuple[_core.Settings, _core.Settings],
        starts: Array | None,
        seed: int,
    ) -> None:
        """`setups` are with the bounds and without."""
        super().__init__(system, rule)
        self._order, self._setups, self._starts, self._seed, self._probed = order, setups, starts, seed, 0
        matrix = system.operator.to_sparse().astype(system.dtype, copy=False)
        self._transpose = csr_operator(matrix.T.tocsr(), system.dtype)
        self._core = self._solver(system.b, [] if starts is None else starts, setups[0])

    def _solver(self, b: Array, starts: Any, setup: _core.Settings) -> _core.ColumnAction:
        core = _core.ColumnAction(self._transpose, b.ravel(), self._order, setup)
        for member, start in enumerate(starts):
            core.start_from(member, check.cast("x0", start, self.system.dtype))
        return core

    def advance(self, active: list[int]) -> None:
        self._core.step(active, self.system.threads)

    def iterates(self, member: int) -> list[Array]:
        return [self._core.image(member)]

    def restarted(self, system: System, rows: Array) -> _ColumnAction:
        return _ColumnAction(system, None, self._order, self._setups, self._starts, self._seed)

    @cached_property
    def _probe(self) -> tuple[Array, _core.ColumnAction]:
        start = probe_of(self.system, self._seed)
        return start, self._solver(np.zeros_like(self.system.b[0]), [start], self._setups[1])

    def trace(self, member: int) -> float:
        start, core = self._probe
        while self._probed < self.records[member].iterations:
            core.step([0], 1)
            self._probed += 1
        return trace_of(start, core.image(0))
