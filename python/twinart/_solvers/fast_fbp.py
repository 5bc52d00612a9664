"""Filtered back-projection by the fast transforms."""

from __future__ import annotations

from .._operators import Operator
from .._support.types import Box
from .loop import Callback, run
from .recipe import Recipe
from .result import Result
from .row_blocks import Stack
from .stack_system import StackMethod, StackSystem

_IMAGES = 3


class _FastFbp(StackMethod):
    name = "fast-fbp"
    at_limit = "direct"

    def __init__(self, system: StackSystem, window: str) -> None:
        super().__init__(system)
        self._window = window

    def step(self, active: list[int]) -> None:
        [self.images] = self.system.back_projections(window=self._window)
        for record in self.records:
            record.sweeps += 0.5


def _solve(
    A: Operator, b: Stack, _limit: int, *, threads: int, callback: Callback, filter: str, box: Box | None
) -> Result:
    return run(_FastFbp(StackSystem(A, b, threads, images_per_member=_IMAGES, box=box), filter), 1, callback)


RECIPE = Recipe(
    name=_FastFbp.name,
    solve=_solve,
    limit=1,
    options=("filter", "box"),
    images=_IMAGES,
    is_direct=True,
    is_fast=True,
    needs_grid=True,
)
