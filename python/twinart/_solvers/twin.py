"""The Twin algorithm."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._support import checks as check
from .._support.types import Array, Bounds
from .loop import Callback, Method, run
from .orders import BlocksLike, OrderLike, RowOrder, row_order
from .recipe import SWEEPING, Recipe
from .result import Result
from .system import System, settings

_LIMIT = 300


def twin(
    A: Any,
    b: ArrayLike,
    relaxation: float = 0.7,
    slack: int = 7,
    damping: float = 0.0,
    bounds: Bounds = None,
    threads: int | None = None,
    *,
    max_iterations: int = _LIMIT,
    order: OrderLike = "down",
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Sweep down and up the rows side by side, and return the twins' mean where they were closest.

    The gauge needs neighbouring views to follow each other; `reconstruct` sorts them, and this function does not.
    Twins that coincide, as with orthogonal rows, gauge nothing and run on to convergence.

    Parameters
    ----------
    slack : stop when this many iterations have failed to beat the least gauge.
    max_iterations : reaching it warns, and returns the best image so far.
    order : the first twin's order. The second takes each sweep in reverse, so "symmetric" pairs down-up with up-down.

    The other parameters are those of `kaczmarz`.

    References
    ----------
    van Lith, Hansen and Hochstenbach, "A twin error gauge for Kaczmarz's iterations", Algorithm 1.
    """
    limit, slack = check.whole("max_iterations", max_iterations, 1), check.whole("slack", slack, 1)
    setup = settings(relaxation, damping, bounds)
    system = System(A, b, threads, images_per_member=9)
    return run(_Twin(system, row_order(system, order, blocks, seed, for_gauge=True), setup, slack), limit, callback)


class _Twin(Method[System]):
    name = "twin"

    def __init__(self, system: System, order: RowOrder, setup: _core.Settings, slack: int) -> None:
        super().__init__(system)
        self._core = _core.Twin(system.core, system.b.ravel(), order.core, setup)
        self._cost, self._slack = 2 * order.sweeps_per_iteration, slack

    def step(self, active: list[int]) -> None:
        for member, (gauge, coincide, settled) in zip(
            active, self._core.step(active, self.system.threads), strict=True
        ):
            record = self.records[member]
            record.sweeps += self._cost
            record.gauge.append(gauge)
            if coincide:
                record.best = None
                record.reason = "converged" if settled else None
            elif record.slack_is_spent(gauge, self._slack, partial(self.iterates, member)):
                record.reason = "gauge minimum"

    def iterates(self, member: int) -> list[Array]:
        return [self._core.twin(member, False), self._core.twin(member, True)]


RECIPE = Recipe(
    name=_Twin.name,
    solve=lambda A, b, limit, **options: twin(A, b, max_iterations=limit, **options),
    limit=_LIMIT,
    options=SWEEPING,
    usual_sweeps=40,
    is_row_action=True,
)
