"""Total-variation reconstruction at a given weight."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._operators import Operator
from .._support.types import Array, EachBounds
from .box import envelope
from .loop import Callback, Method, Record, run
from .recipe import WORKING_IMAGES, Recipe
from .result import Result
from .system import System, settings
from .weights import Weights

#: A sweep that changes the image by less than this share is the last.
TOLERANCE = 2e-3


class TotalVariation(Method[System]):
    name = "tv"
    across_slices = False

    def __init__(
        self,
        system: System,
        bounds: EachBounds,
        weight: float,
        tolerance: float = TOLERANCE,
        weights: Weights | None = None,
    ) -> None:
        super().__init__(system)
        setup, operator = settings(1.0, 0.0, envelope(bounds)), system.operator
        self.core = operator.total_variation(system.core, system.b, setup, self.across_slices)
        self._weight, self._tolerance, self._unit = weight, tolerance, weights.unit if weights else 1.0
        if bounds is not None and np.ndim(bounds[0]):
            self.confine(*bounds)
        if weights is not None:
            stack = system.b.reshape(len(system), operator.data_shape[0], -1, operator.detectors)
            stack = stack[0] if operator.slicing.is_volume else stack[:, :, 0].swapaxes(0, 1)
            of_rays = operator.members("the weights", weights.of(operator, stack))
            self.core.set_weights(np.ascontiguousarray(of_rays, system.dtype).ravel())

    def confine(self, low: Any, high: Any) -> None:
        """By arrays that are shaped as one image, or as all."""
        system = self.system
        lows, highs = (np.ascontiguousarray(end, system.dtype).reshape(-1, system.shape[1]) for end in (low, high))
        for member, ends in enumerate(zip(lows, highs, strict=True)):
            self.core.set_bounds(range(len(system)) if len(lows) == 1 else [member], *ends)

    def reweigh(self, weight: float) -> None:
        """Makes the next run go on from the present images, at another weight."""
        self._weight = weight
        self.records = [Record() for _ in self.records]

    def step(self, active: list[int]) -> None:
        changes = self.core.step(active, self._weight / self._unit, self.system.threads)
        for member, change in zip(active, changes, strict=True):
            record = self.records[member]
            record.sweeps += 1
            # A new weight takes a sweep or two to show in the image.
            if change <= self._tolerance and record.iterations >= 3:
                record.reason = "converged"

    def iterates(self, member: int) -> list[Array]:
        return [self.core.image(member)]

    @classmethod
    def solve(
        cls,
        A: Operator,
        b: Array,
        limit: int,
        *,
        threads: int,
        callback: Callback,
        bounds: EachBounds,
        weight: float,
        weights: Weights | None,
    ) -> Result:
        system = System(A, b, threads, images_per_member=WORKING_IMAGES)
        return run(cls(system, bounds, weight, weights=weights), limit, callback)


RECIPE = Recipe(
    name=TotalVariation.name,
    solve=TotalVariation.solve,
    limit=200,
    options=("bounds", "weight", "weights"),
    usual_sweeps=15,
    needs_grid=True,
    fills_gaps=True,
)
