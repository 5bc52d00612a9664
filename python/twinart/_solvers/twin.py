"""The Twin algorithm."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._support import checks as check
from .._support.types import Array, EachBounds
from .box import Box
from .loop import Callback, LinearMethod, run
from .orders import BlocksLike, OrderLike, RowOrder, row_order
from .recipe import SWEEPING, Recipe
from .result import Result
from .stating import Tikhonov, doubt_the_weights, stated
from .system import System, settings

_LIMIT = 300


def twin(
    A: Any,
    b: ArrayLike,
    relaxation: float = 0.7,
    slack: int = 7,
    damping: float = 0.0,
    bounds: EachBounds = None,
    threads: int | None = None,
    *,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
    max_iterations: int = _LIMIT,
    order: OrderLike = "down",
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Sweep down and up the rows side by side, and return the twins' mean where they were closest.

    The gauge needs neighbouring views to follow each other; `reconstruct` sorts them, and this function does not.
    Twins that coincide, as with orthogonal rows, gauge nothing and run on to convergence. So do those of a
    problem with `tikhonov`, which has no noise to stop before. A stop far from what the system allows warns.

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
    system, box, rows, setup = set_up(
        A,
        b,
        threads,
        relaxation=relaxation,
        damping=damping,
        bounds=bounds,
        tikhonov=tikhonov,
        data_weights=data_weights,
        order=order,
        blocks=blocks,
        seed=seed,
    )
    return run(_Twin(system, box, rows, setup, slack), limit, callback)


def set_up(
    A: Any,
    b: ArrayLike,
    threads: int | None,
    *,
    relaxation: float,
    damping: float,
    bounds: EachBounds,
    tikhonov: Tikhonov,
    data_weights: ArrayLike | None,
    order: OrderLike,
    blocks: BlocksLike,
    seed: int | None,
) -> tuple[System, Box, RowOrder, _core.Settings]:
    """What Twin and Mutual-Step both start from."""
    settings(relaxation, damping, None)  # Refuses bad values before any work.
    system, box = stated(A, b, threads, "rows", images=9, bounds=bounds, tikhonov=tikhonov, data_weights=data_weights)
    doubt_the_weights(system, data_weights, damping)
    rows = row_order(system, order, blocks, seed, for_gauge=not system.tikhonov)
    return system, box, rows, box.settings(relaxation, damping)


class _Twin(LinearMethod):
    name = "twin"

    def __init__(self, system: System, box: Box, order: RowOrder, setup: _core.Settings, slack: int) -> None:
        super().__init__(system, box)
        self._core = _core.Twin(
            box.operator(system), system.b.ravel(), order.core, setup, None if system.tikhonov else slack
        )
        self._cost = 2 * order.sweeps_per_iteration

    def step(self, active: list[int]) -> None:
        for member, (gauge, is_best, reason) in zip(active, self._core.step(active, self.system.threads), strict=True):
            record = self.records[member]
            record.sweeps += self._cost
            record.gauge.append(gauge)
            record.reason = reason
            if is_best:
                record.best_iteration, record.best = record.iterations, self.iterates(member)

    def iterates(self, member: int) -> list[Array]:
        return [self.box.read(self._core.twin(member, is_up)) for is_up in (False, True)]


RECIPE = Recipe(
    name=_Twin.name,
    solve=lambda A, b, limit, **options: twin(A, b, max_iterations=limit, **options),
    limit=_LIMIT,
    options=SWEEPING,
    usual_sweeps=40,
    is_row_action=True,
)
