"""The Mutual-Step algorithm."""

from __future__ import annotations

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


def mutual_step(
    A: Any,
    b: ArrayLike,
    relaxation: float = 0.7,
    tol: float = 1e-4,
    damping: float = 0.0,
    bounds: Bounds = None,
    threads: int | None = None,
    *,
    start: Result | tuple[ArrayLike, ArrayLike] | None = None,
    max_iterations: int = _LIMIT,
    order: OrderLike = "down",
    blocks: BlocksLike = None,
    seed: int | None = 0,
    callback: Callback = None,
) -> Result:
    """Twins whose step lengths minimise the distance between them. They converge near the best image.

    The gauge never rises. Where the two search directions are dependent, only the second twin moves. Twins that
    coincide, as with orthogonal rows, take plain Kaczmarz steps together until they converge.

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
    setup = settings(relaxation, damping, bounds)
    system = System(A, b, threads, images_per_member=9)
    method = _MutualStep(system, row_order(system, order, blocks, seed, for_gauge=True), setup, tol)
    if start is not None:
        twins = start.twins if isinstance(start, Result) else start
        if not isinstance(twins, tuple | list) or len(twins) != 2:
            raise ValueError("start must be a result that has twins, or a (down, up) pair of images")
        method.start_from(system.images("start", twins[0]), system.images("start", twins[1]))
    return run(method, limit, callback)


class _MutualStep(Method[System]):
    name = "mutual-step"

    def __init__(self, system: System, order: RowOrder, setup: _core.Settings, tol: float) -> None:
        super().__init__(system)
        self._core = _core.MutualStep(system.core, system.b.ravel(), order.core, setup)
        self._cost, self._tol = 2 * order.sweeps_per_iteration, tol
        for record in self.records:
            record.sweeps = self._cost  # The twins start one iteration from zero.

    def start_from(self, downs: Array, ups: Array) -> None:
        for member, record in enumerate(self.records):
            self._core.start_from(member, downs[member], ups[member])
            record.sweeps = 0

    def step(self, active: list[int]) -> None:
        proposals = self._core.propose(active, self.system.threads)
        for member, (gauge, alignment, change, coincide, settled) in zip(active, proposals, strict=True):
            record = self.records[member]
            record.sweeps += self._cost
            record.gauge.append(gauge)
            if coincide:
                record.reason = "converged" if settled else None
            elif alignment <= self._tol:
                record.reason = "orthogonal directions"
            elif change <= self._tol or settled:
                record.reason = "small step"
        going = [member for member in active if self.records[member].reason is None]
        for member, gauge in zip(going, self._core.accept(going, self.system.threads), strict=True):
            self.records[member].gauge[-1] = gauge

    def iterates(self, member: int) -> list[Array]:
        return [self._core.twin(member, False), self._core.twin(member, True)]


RECIPE = Recipe(
    name=_MutualStep.name,
    solve=lambda A, b, limit, **options: mutual_step(A, b, max_iterations=limit, **options),
    limit=_LIMIT,
    options=SWEEPING,
    usual_sweeps=40,
    is_row_action=True,
)
