"""The few slices of a scan that its plan is decided on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._operators import Operator
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._support.sampling import spread
from .._support.types import Array
from . import parts
from .judges.holdout import Holdout
from .outline import COUPLED, TV
from .plan import Plan, Solver

#: Slices to tune on, and slices to choose them from.
SAMPLE, _SURVEYED = 3, 9
#: The slices in the block that TV across slices is tuned on.
_BLOCK = 16


@dataclass(frozen=True)
class Survey:
    scan: Sinograms
    #: A few slices in the order of `grid`, and the place of one in the object.
    grid: Operator
    sample: Array
    middle: int
    threads: int
    callback: Callback

    @classmethod
    def of(cls, scan: Sinograms, plan: Plan, threads: int, callback: Callback) -> Survey:
        """Of the part of the volume that holds the object, as the rest would only tune for air."""
        places = spread(len(scan), SAMPLE if plan.recipe.is_fast and plan.recipe.is_direct else _SURVEYED)
        if scan.object_slices:
            rows = [scan.operator.slicing.row_of(one) for one in scan.slices]
            places = sorted({*places, *np.flatnonzero(np.isin(rows, scan.object_slices)).tolist()})
        surveyed, solver = scan.read(places, threads)[0], Solver(plan, scan.operator)
        profiles = surveyed.mean(axis=2, dtype=np.float64).T
        seeing = (scan.operator.slicing.views_for(scan.slices[[place]]) for place in places)
        mass = np.abs(
            [np.mean(one if views is None else one[views]) for one, views in zip(profiles, seeing, strict=True)]
        )
        filled = np.flatnonzero(mass >= 0.25 * mass.max())
        sample = solver.data(surveyed[:, filled[spread(len(filled), SAMPLE)]])
        return cls(scan, solver.grid, sample, places[filled[len(filled) // 2]], threads, callback)

    @property
    def can_hold_out(self) -> bool:
        return self.grid.subsets.held_out() is not None

    def block(self, height: int) -> range:
        """The places of some neighbouring slices around the middle one."""
        first = min(max(0, self.middle - height // 2), len(self.scan) - height)
        return range(first, first + height)

    def holdout(self, plan: Plan, *, is_block: bool = False) -> Holdout:
        """Of the sample, or of neighbouring slices, as a cone's always is."""
        scan, plan, stack = self.scan, replace(plan, method=TV), self.sample
        if scan.operator.slicing.is_volume:
            scan = scan.seeing(slices := scan.reach(range(self.middle, self.middle + 1), _BLOCK // 2))
            rows = scan.operator.slicing.rows_for(slices, at_axis=True)
            solver = Solver(plan, scan.operator, slices, rows)
            stack = solver.data(scan.read_rows(rows, self.threads)[0])
        else:
            solver = Solver(plan, scan.operator)
            if is_block:
                height = max(1, min(len(scan), parts.tallest(replace(plan, method=COUPLED[TV]), scan.operator), _BLOCK))
                stack = solver.data(scan.read(self.block(height), self.threads)[0])
        return Holdout(solver.grid, stack, self.threads, is_auto=plan.options.method == "auto")
