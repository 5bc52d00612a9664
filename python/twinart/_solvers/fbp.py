"""Filtered back-projection, the direct baseline."""

from __future__ import annotations

from .._operators import Operator
from .._support.types import Array
from .loop import Callback, Method, run
from .recipe import Recipe
from .result import Result
from .system import System

_IMAGES = 5


class _Fbp(Method[System]):
    """It is one step, and has no bounds."""

    name = "fbp"
    at_limit = "direct"

    def __init__(self, system: System, window: str) -> None:
        super().__init__(system)
        self._window = window

    def step(self, active: list[int]) -> None:
        self._images = self.system.operator.filtered_backprojection(self.system.b, self._window, self.system.threads)
        for record in self.records:
            record.sweeps += 0.5

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member]]


def _solve(A: Operator, b: Array, _limit: int, *, threads: int, callback: Callback, filter: str) -> Result:
    return run(_Fbp(System(A, b, threads, images_per_member=_IMAGES), filter), 1, callback)


RECIPE = Recipe(
    name=_Fbp.name,
    solve=_solve,
    limit=1,
    options=("filter",),
    usual_sweeps=0.7,
    images=_IMAGES,
    is_direct=True,
    needs_grid=True,
)
