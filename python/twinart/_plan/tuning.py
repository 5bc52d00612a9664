"""The method, its weight and its relaxation, by how well they predict held-out views."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import Operator
from .._scan.sinograms import Sinograms
from .._solvers import cgls, mutual_step, tv, tv3d
from .._solvers.loop import Callback
from .._solvers.tv3d import TotalVariation3d
from .._support.types import Array
from . import fit, parts
from .holdout import Holdout, is_clearly_less
from .options import Options
from .plan import Plan, Solver
from .relaxation import RelaxationSearch, first_guess
from .weight import WeightSearch

#: What `auto` chooses between.
PLAIN, PRIOR, _SOLID, PRODUCTS = mutual_step.RECIPE.name, tv.RECIPE.name, tv3d.RECIPE.name, cgls.RECIPE.name
#: From twice this width on, which method wins is tried on a coarser copy. The weight does not carry over, and is not.
_TRIAL = 320
#: The slices in the block that TV across slices is tuned on, and the fewest that it is tried for.
_BLOCK, _THINNEST = 16, 4
#: Its weight starts at this share of that within slices, as it has half as many differences again.
_SOLID_SHARE = 0.7
#: Mutual-Step has all but converged by this iteration, which is enough to set it beside TV.
_TRIAL_ITERATIONS = 12
#: A rival is tuned only if its first guess comes within this factor of TV's misfit.
_CLOSE = 1.05


def _noting(plan: Plan, note: str, **changes: Any) -> Plan:
    return replace(plan, notes=(*plan.notes, note), **changes)


@dataclass(frozen=True)
class Tuning:
    scan: Sinograms
    #: A few slices in the order of `grid`, and the place of one in the object.
    grid: Operator
    sample: Array
    middle: int
    threads: int
    callback: Callback

    def _holdout(self, plan: Plan, *, is_block: bool = False) -> Holdout:
        """Of the sample, or of neighbouring slices, as a cone's always is."""
        scan, plan = self.scan, replace(plan, method=PRIOR)
        if scan.operator.depth is not None:
            slices = scan.reach(range(self.middle, self.middle + 1), _BLOCK // 2)
            rows = scan.operator.rows_for(slices, at_axis=True)
            solver = Solver(plan, scan.operator, slices, rows)
            return Holdout(solver.grid, solver.data(scan.read_rows(rows, self.threads)[0]), self.threads)
        solver = Solver(plan, scan.operator)
        if not is_block:
            return Holdout(solver.grid, self.sample, self.threads)
        height = max(1, min(len(scan), parts.tallest(replace(plan, method=_SOLID), scan.operator), _BLOCK))
        first = min(max(0, self.middle - height // 2), len(scan) - height)
        return Holdout(solver.grid, solver.data(scan.read(range(first, first + height), self.threads)[0]), self.threads)

    def _coarser(self, holdout: Holdout) -> Holdout:
        operator, stack = holdout.whole
        coarse, data = operator.reduced(stack, _TRIAL if operator.depth is None else _TRIAL // 3)
        return holdout if coarse is operator else Holdout(coarse, data, self.threads)

    def weighed(self, plan: Plan) -> Plan:
        if self.grid.held_out() is None:
            guess = self.grid.noise_in_image(self.sample)
            return _noting(
                plan, f"As {self._scarcity}, the TV weight {guess:.4g} is a guess from the noise.", weight=guess
            )
        is_solid = plan.method == _SOLID and self.grid.grid_shape is None
        kind = TotalVariation3d if is_solid else tv.TotalVariation
        search = WeightSearch(self._holdout(plan, is_block=is_solid), plan.options.bounds, self.callback, kind)
        best = search.best()[0]
        return _noting(
            plan, f"The TV weight {best:.4g} best predicts {search.holdout.name}.", weight=best, curve=search.curve
        )

    def relaxed(self, plan: Plan) -> Plan:
        if self.grid.held_out() is None:
            options = replace(plan.options, relaxation=Options.relaxation)
            return _noting(plan, f"As {self._scarcity}, the relaxation stays at {Options.relaxation}.", options=options)
        return self._with_best(plan, RelaxationSearch(self._holdout(plan), plan.options, plan.method, self.callback))

    def _with_best(self, plan: Plan, search: RelaxationSearch) -> Plan:
        # All the views want steps as much shorter as the first guesses are.
        best = search.best((-1, 1))[0] * first_guess(self.grid) / first_guess(search.holdout.operator)
        options, note = (
            replace(plan.options, relaxation=best),
            f"The relaxation {best:.3g} best predicts {search.holdout.name}.",
        )
        return _noting(plan, note, options=options, curve=search.curve)

    @property
    def _scarcity(self) -> str:
        return f"the {'views' if len(self.grid.data_shape) > 1 else 'rows'} are too few to hold any out"

    def checked(self, plan: Plan) -> Plan:
        """For `auto` with a weight that was given."""
        if self.grid.held_out() is None or len(self.grid.data_shape) == 1:
            return plan
        holdout = self._coarser(self._holdout(plan))
        search = WeightSearch(holdout, plan.options.bounds, self.callback)
        search.misfits()
        return replace(plan, warnings=plan.warnings + fit.doubts(holdout, search.predicted, self.scan))

    def chosen(self, plan: Plan) -> Plan:
        """For `auto`."""
        if not self.grid.has_rows:
            return _noting(
                plan, "Chose CGLS, stopped by held-out rows and with no bounds, as a linear operator has only products."
            )
        if not self.grid.has_grid:
            return _noting(
                plan, "Chose Mutual-Step, as a matrix has no views to hold out; with shape= TV is tried too."
            )
        if self.grid.held_out() is None:
            return _noting(plan, f"Chose Mutual-Step, as {self._scarcity}.")
        search = WeightSearch(self._holdout(plan), plan.options.bounds, self.callback)
        best, misfits = search.best()
        doubts = fit.doubts(search.holdout, search.predicted, self.scan)
        plan, holdout, test = (
            replace(plan, warnings=plan.warnings + doubts),
            self._coarser(search.holdout),
            search.holdout.name,
        )
        if holdout is not search.holdout:
            misfits = WeightSearch(holdout, plan.options.bounds, self.callback).best()[1]
            test = "held-out views of a coarser copy"
        given = plan.options.relaxation
        is_open = given is Options.relaxation or isinstance(given, str)
        rival = RelaxationSearch(
            holdout, plan.options, PLAIN, self.callback, None if is_open else float(given), _TRIAL_ITERATIONS
        )
        plain = rival.misfits().sum()
        if is_open and plain < _CLOSE * misfits.sum():
            rival = RelaxationSearch(holdout, plan.options, PLAIN, self.callback)
            plain = rival.best((-1, 1))[1].sum()
        if not misfits.sum() < plain:
            plan = _noting(plan, f"Chose Mutual-Step, as TV predicts {test} no better.")
            return self._with_best(plan, rival) if is_open else plan
        ratio = np.sqrt(misfits.sum() / plain)
        note = f"Chose TV with weight {best:.4g}: its misfit on {test} is {ratio:.1%} of Mutual-Step's."
        plan, scan = _noting(plan, note, method=PRIOR, weight=best, curve=search.curve), self.scan
        is_volume = (
            len(self.grid.data_shape) == 2 and len(scan) >= _THINNEST and np.all(np.abs(np.diff(scan.slices)) == 1)
        )
        return self._across_slices(plan, best) if is_volume and parts.has_room(plan, scan.operator, len(scan)) else plan

    def _across_slices(self, plan: Plan, flat_weight: float) -> Plan:
        """Takes TV across slices if that predicts a block of them better than TV within each does."""
        block, bounds = self._holdout(plan, is_block=True), plan.options.bounds
        flat = WeightSearch(block, bounds, self.callback, guess=flat_weight).misfits()
        search = WeightSearch(block, bounds, self.callback, TotalVariation3d, _SOLID_SHARE * flat_weight)
        if is_clearly_less(flat, search.misfits()) and search.misfits().sum() > _CLOSE * flat.sum():
            return plan
        best, misfits = search.best()
        if not is_clearly_less(misfits, flat):
            return plan
        note = (
            f"Chose TV across slices too, with weight {best:.4g}: on {block.stack.shape[1]} neighbouring slices its "
            f"misfit is {np.sqrt(misfits.sum() / flat.sum()):.1%} of that."
        )
        return _noting(plan, note, method=_SOLID, weight=best, curve=search.curve)
