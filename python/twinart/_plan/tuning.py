"""A method's weight and relaxation, by how well they predict held-out views."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._operators import Operator
from .._scan.sinograms import Sinograms
from .._solvers import tv, tv3d
from .._solvers.loop import Callback
from .._solvers.methods import METHODS
from .._solvers.tv3d import TotalVariation3d
from .._support.evidence import is_clearly_less
from .._support.types import Array
from . import bounds, fit, parts
from .holdout import Holdout
from .options import Options
from .plan import Plan, Solver
from .relaxation import RelaxationSearch, first_guess
from .weight import WeightSearch

TV, TV3D = tv.RECIPE.name, tv3d.RECIPE.name
#: The weight across slices is about this share of that within them, as there are half as many differences again.
SHARE_IN_3D = 0.7
#: From twice this width on, which method wins is tried on a coarser copy. The weight does not carry over, and is not.
_TRIAL = 320
#: The width of a copy for a test that must cost little.
_QUICK = 96
#: The slices in the block that TV across slices is tuned on.
_BLOCK = 16


@dataclass(frozen=True)
class Tuning:
    scan: Sinograms
    #: A few slices in the order of `grid`, and the place of one in the object.
    grid: Operator
    sample: Array
    middle: int
    threads: int
    callback: Callback

    def holdout(self, plan: Plan, *, is_block: bool = False) -> Holdout:
        """Of the sample, or of neighbouring slices, as a cone's always is."""
        grid, stack = self._to_tune_on(replace(plan, method=TV), is_block)
        return Holdout(grid, stack, self.threads, is_auto=plan.options.method == "auto")

    def _to_tune_on(self, plan: Plan, is_block: bool) -> tuple[Operator, Array]:
        scan = self.scan
        if scan.operator.slicing.is_volume:
            slices = scan.reach(range(self.middle, self.middle + 1), _BLOCK // 2)
            scan = scan.seeing(slices)
            rows = scan.operator.slicing.rows_for(slices, at_axis=True)
            solver = Solver(plan, scan.operator, slices, rows)
            return solver.grid, solver.data(scan.read_rows(rows, self.threads)[0])
        solver = Solver(plan, scan.operator)
        if not is_block:
            return solver.grid, self.sample
        height = max(1, min(len(scan), parts.tallest(replace(plan, method=TV3D), scan.operator), _BLOCK))
        first = min(max(0, self.middle - height // 2), len(scan) - height)
        return solver.grid, solver.data(scan.read(range(first, first + height), self.threads)[0])

    def coarser(self, holdout: Holdout, size: int = _TRIAL) -> Holdout:
        operator, stack = holdout.whole
        coarse, data = operator.reduced(stack, size // 3 if operator.slicing.is_volume else size)
        return holdout if coarse is operator else Holdout(coarse, data, self.threads, is_auto=holdout.is_auto)

    def weighed(self, plan: Plan) -> Plan:
        if self.grid.subsets.held_out() is None:
            guess = self.grid.subsets.noise_in_image(self.sample)
            return plan.noting(
                f"As {self.scarcity}, the TV weight {guess:.4g} is a guess from the noise.", weight=guess
            )
        is_3d = METHODS[plan.method].couples_slices and not self.grid.needs_folding
        kind = TotalVariation3d if is_3d else tv.TotalVariation
        search = WeightSearch(self.holdout(plan, is_block=is_3d), plan.options.bounds, self.callback, kind)
        best = search.best()[0]
        return plan.noting(
            f"The TV weight {best:.4g} best predicts {search.holdout.name}.", weight=best, curve=search.curve
        )

    def relaxed(self, plan: Plan) -> Plan:
        if self.grid.subsets.held_out() is None:
            options = replace(plan.options, relaxation=Options.relaxation)
            return plan.noting(f"As {self.scarcity}, the relaxation stays at {Options.relaxation}.", options=options)
        return self.with_best_relaxation(
            plan, RelaxationSearch(self.holdout(plan), plan.options, plan.method, self.callback)
        )

    def with_best_relaxation(self, plan: Plan, search: RelaxationSearch) -> Plan:
        # All the views want steps as much shorter as the first guesses are.
        best = search.best((-1, 1))[0] * first_guess(self.grid) / first_guess(search.holdout.operator)
        options, note = (
            replace(plan.options, relaxation=best),
            f"The relaxation {best:.3g} best predicts {search.holdout.name}.",
        )
        return plan.noting(note, options=options, curve=search.curve)

    @property
    def scarcity(self) -> str:
        return f"the {self.grid.subsets.noun} are too few to hold any out"

    def against_the_bound(self, plan: Plan) -> str | None:
        """The evidence, if the bound is only the default and a small copy of the problem does far better without it."""
        if not bounds.is_guess(plan) or not self.grid.has_rows or self.grid.subsets.held_out() is None:
            return None
        # A matrix has no small copy, so it is only tried where a good part of its data is negative.
        if not self.grid.subsets.has_views and -np.minimum(self.sample, 0).sum() <= 0.05 * np.abs(self.sample).sum():
            return None
        holdout = self.coarser(self.holdout(plan), _QUICK)
        trial = replace(plan.options, relaxation=Options.relaxation)
        bounded, free = (
            RelaxationSearch(holdout, replace(trial, bounds=own), "mutual-step", None, patience=6).misfits()
            for own in (trial.bounds, None)
        )
        return (
            f"{holdout.name} are predicted far better without it"
            if is_clearly_less(free, bounded, 0.2, bounds.EVIDENT)
            else None
        )

    def checked(self, plan: Plan) -> Plan:
        """The fit check, where no search for the weight has made it."""
        if self.grid.subsets.held_out() is None or not self.grid.subsets.has_views:
            return plan
        holdout = self.coarser(self.holdout(plan))
        search = WeightSearch(holdout, plan.options.bounds, self.callback)
        search.misfits()
        return plan.doubting(*fit.doubts(holdout, search.predicted, self.scan))
