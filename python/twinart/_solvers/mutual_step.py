"""The Mutual-Step algorithm."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._support import checks as check
from .._support.types import Array, EachBounds
from .box import Box
from .loop import Callback, LinearMethod, run
from .orders import BlocksLike, OrderLike, RowOrder
from .recipe import SWEEPING, Recipe
from .result import Result
from .stating import Tikhonov
from .system import System
from .twin import set_up

_LIMIT = 300


def mutual_step(
    A: Any,
    b: ArrayLike,
    relaxation: float = 0.7,
    tol: float = 1e-4,
    damping: float = 0.0,
    bounds: EachBounds = None,
    threads: int | None = None,
    *,
    start: Result | tuple[ArrayLike, ArrayLike] | None = None,
    tikhonov: Tikhonov = None,
    data_weights: ArrayLike | None = None,
    max_iterations: int = _LIMIT,
    order: OrderLike = "down",
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Twins whose step lengths minimise the distance between them. They converge near the best image.

    The gauge never rises. Where the two search directions are dependent, only the second twin moves. Twins that
    coincide, as with orthogonal rows, take plain Kaczmarz steps together until they converge. With `tikhonov`
    they do so where they would have stopped.

    Parameters
    ----------
    tol : stop when the cosines between the search directions and the twins' difference are both below this, or
        when the twins' relative changes add up to less than this.
    start : an earlier result, or a (down, up) pair, to go on from.

    The other parameters are those of `twin`.

    References
    ----------
    van Lith, Hansen and Hochstenbach, "A twin error gauge for Kaczmarz's iterations", Algorithm 2.
    """
    limit, tol = check.whole("max_iterations", max_iterations, 1), check.positive("tol", tol, or_zero=True)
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
    method = _MutualStep(system, box, rows, setup, tol)
    if start is not None:
        twins = start.twins if isinstance(start, Result) else start
        if not isinstance(twins, tuple | list) or len(twins) != 2:
            raise ValueError("start must be a result that has twins, or a (down, up) pair of images")
        method.start_from(system.images("start", twins[0]), system.images("start", twins[1]))
    return run(method, limit, callback)


class _MutualStep(LinearMethod):
    name = "mutual-step"

    def __init__(self, system: System, box: Box, order: RowOrder, setup: _core.Settings, tol: float) -> None:
        super().__init__(system, box)
        self._core = _core.MutualStep(
            box.operator(system), system.b.ravel(), order.core, setup, tol, bool(system.tikhonov)
        )
        self._cost = 2 * order.sweeps_per_iteration
        for record in self.records:
            record.sweeps = self._cost  # The twins start one iteration from zero.

    def start_from(self, downs: Array, ups: Array) -> None:
        for member, record in enumerate(self.records):
            self._core.start_from(member, downs[member], ups[member])
            record.sweeps = 0

    def step(self, active: list[int]) -> None:
        proposals = self._core.propose(active, self.system.threads)
        for member, (gauge, reason) in zip(active, proposals, strict=True):
            record = self.records[member]
            record.sweeps += self._cost
            record.gauge.append(gauge)
            record.reason = reason
        going = [member for member in active if self.records[member].reason is None]
        for member, gauge in zip(going, self._core.accept(going, self.system.threads), strict=True):
            self.records[member].gauge[-1] = gauge

    def iterates(self, member: int) -> list[Array]:
        return [self.box.read(self._core.twin(member, is_up)) for is_up in (False, True)]


class _FirstSteps(_MutualStep):
    at_limit = "enough"

    def may_have_stalled(self, reason: str | None) -> bool:
        return False


def first_steps(A: Any, b: ArrayLike, count: int, damping: float, bounds: EachBounds) -> Result:
    """On one thread, for a caller that reads only the gauge. An early stop is not looked into, which can take long."""
    parts = set_up(
        A,
        b,
        1,
        relaxation=0.7,
        damping=damping,
        bounds=bounds,
        tikhonov=None,
        data_weights=None,
        order="down",
        blocks=None,
        seed=0,
    )
    return run(_FirstSteps(*parts, tol=1e-4), count)


RECIPE = Recipe(
    name=_MutualStep.name,
    solve=lambda A, b, limit, **options: mutual_step(A, b, max_iterations=limit, **options),
    limit=_LIMIT,
    options=SWEEPING,
    usual_sweeps=40,
    is_row_action=True,
)
