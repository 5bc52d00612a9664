"""Total-variation reconstruction at a given weight."""

from __future__ import annotations

from .._operators import Operator
from .._support.types import Array, Bounds
from .loop import Callback, Method, Record, run
from .recipe import WORKING_IMAGES, Recipe
from .result import Result
from .system import System, settings

#: A sweep that changes the image by less than this share is the last.
TOLERANCE = 2e-3


class TotalVariation(Method[System]):
    name = "tv"
    across_slices = False

    def __init__(self, system: System, bounds: Bounds, weight: float, tolerance: float = TOLERANCE) -> None:
        super().__init__(system)
        setup = settings(1.0, 0.0, bounds)
        self._core = system.operator.total_variation(system.core, system.b, setup, self.across_slices)
        self._weight, self._tolerance = weight, tolerance

    def reweigh(self, weight: float) -> None:
        """Makes the next run go on from the present images, at another weight."""
        self._weight = weight
        self.records = [Record() for _ in self.records]

    def step(self, active: list[int]) -> None:
        for member, change in zip(active, self._core.step(active, self._weight, self.system.threads), strict=True):
            record = self.records[member]
            record.sweeps += 1
            # A new weight takes a sweep or two to show in the image.
            if change <= self._tolerance and record.iterations >= 3:
                record.reason = "converged"

    def iterates(self, member: int) -> list[Array]:
        return [self._core.image(member)]

    @classmethod
    def solve(
        cls, A: Operator, b: Array, limit: int, *, threads: int, callback: Callback, bounds: Bounds, weight: float
    ) -> Result:
        return run(cls(System(A, b, threads, images_per_member=WORKING_IMAGES), bounds, weight), limit, callback)


RECIPE = Recipe(
    name=TotalVariation.name,
    solve=TotalVariation.solve,
    limit=200,
    options=("bounds", "weight"),
    usual_sweeps=15,
    needs_grid=True,
    fills_gaps=True,
)
