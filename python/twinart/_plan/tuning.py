"""The method and its weight, by how well they predict held-out views."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._scan.sinograms import Sinograms
from .._solvers import mutual_step, tv, tv3d
from .._solvers.loop import Callback, Step
from .._solvers.tv3d import TotalVariation3d
from .._support.types import Array
from . import parts, weight
from .holdout import FEWEST_VIEWS, Holdout, is_clearly_less
from .plan import Plan, Solver

#: What `auto` chooses between.
PLAIN, PRIOR, _SOLID = mutual_step.RECIPE.name, tv.RECIPE.name, tv3d.RECIPE.name
#: Mutual-Step has all but converged by this iteration, which is enough to judge it.
_TRIAL_ITERATIONS = 12
#: For wider images, which method wins is tried on a coarser copy. The weight does not carry over, and is not.
_WIDEST_TRIAL = 640
#: The slices in the block that TV across slices is tuned on, and the fewest that it is tried for.
_BLOCK, _THINNEST = 16, 4
#: Its weight starts at this share of that within slices, as it has half as many differences again.
_SOLID_SHARE = 0.7


def tuned(
    plan: Plan, scan: Sinograms, grid: Operator, sample: Array, middle: int, threads: int, callback: Callback
) -> Plan:
    """`sample` is a few slices in the order of `grid`, and `middle` the place of one in the object."""
    is_open = plan.options.method == "auto"
    if (labels := grid.directions()) is None:
        return _noting(plan, "Chose Mutual-Step, as a matrix has no views to hold out.")
    if (views := labels[-1] + 1) < FEWEST_VIEWS:
        scarce = f"{views} views are too few to hold any out"
        if is_open:
            return _noting(plan, f"Chose Mutual-Step, as {scarce}.")
        guess = weight.first_guess(grid, sample)
        return _noting(plan, f"As {scarce}, the TV weight {guess:.4g} is a guess from the noise.", weight=guess)

    solver, bounds = Solver(replace(plan, method=PRIOR), scan.operator), plan.options.bounds

    def thin_block() -> Holdout:
        if is_cone:
            slices = scan.reach(range(middle, middle + 1), _BLOCK // 2)
            rows = scan.operator.rows_for(slices, at_axis=True)
            block = Solver(replace(plan, method=PRIOR), scan.operator, slices, rows)
            return Holdout(block.grid, block.data(scan.read_rows(rows, threads)[0]), threads)
        height = max(1, min(len(scan), parts.tallest(replace(plan, method=_SOLID), scan.operator), _BLOCK))
        first = min(max(0, middle - height // 2), len(scan) - height)
        return Holdout(solver.grid, solver.data(scan.read(range(first, first + height), threads)[0]), threads)

    is_solid, is_cone = plan.method == _SOLID, scan.operator.depth is not None
    holdout = thin_block() if is_solid or is_cone else Holdout(solver.grid, sample, threads)
    best, misfits = weight.Search(holdout, bounds, callback, TotalVariation3d if is_solid else tv.TotalVariation).best()
    test = f"{holdout.held} held-out views"
    if not is_open:
        return _noting(plan, f"The TV weight {best:.4g} best predicts {test}.", weight=best)

    if solver.grid.image_shape[-1] > _WIDEST_TRIAL:
        holdout = Holdout(*holdout.whole[0].reduced(holdout.whole[1], _WIDEST_TRIAL // 2), threads)
        misfits, test = weight.Search(holdout, bounds, callback).best()[1], "held-out views of a coarser copy"
    if not misfits.sum() < (rival := _plain_misfit(plan, holdout, callback)):
        return _noting(plan, f"Chose Mutual-Step, as TV predicts {test} no better.")
    ratio = np.sqrt(misfits.sum() / rival)
    note = f"Chose TV with weight {best:.4g}: its misfit on {test} is {ratio:.1%} of Mutual-Step's."
    plan = _noting(plan, note, PRIOR, best)
    is_volume = not is_cone and len(scan) >= _THINNEST and np.all(np.abs(np.diff(scan.slices)) == 1)
    if is_volume and parts.has_room(plan, scan.operator, len(scan)):
        return _across_slices(plan, best, thin_block(), callback)
    return plan


def _noting(plan: Plan, note: str, method: str | None = None, weight: float | None = None) -> Plan:
    return replace(plan, method=method or plan.method, weight=weight, notes=(*plan.notes, note))


def _plain_misfit(plan: Plan, holdout: Holdout, callback: Callback) -> float:
    def enough(step: Step) -> None:
        if callback is not None:
            callback(step)
        if step.iteration == _TRIAL_ITERATIONS:
            raise StopIteration

    trial = Solver(Plan(replace(plan.options, iterations=None), PLAIN), holdout.operator)
    return float(holdout.misfits(trial.solve(holdout.stack, holdout.threads, enough).x).sum())


def _across_slices(plan: Plan, flat_weight: float, block: Holdout, callback: Callback) -> Plan:
    """Takes TV across slices if that predicts a block of them better than TV within each does."""
    flat = weight.Search(block, plan.options.bounds, callback, guess=flat_weight).misfits()
    search = weight.Search(block, plan.options.bounds, callback, TotalVariation3d, _SOLID_SHARE * flat_weight)
    if not is_clearly_less(search.misfits(), flat):
        return plan
    best, misfits = search.best()
    note = (
        f"Chose TV across slices too, with weight {best:.4g}: on {block.stack.shape[1]} neighbouring slices its misfit "
        f"is {np.sqrt(misfits.sum() / flat.sum()):.1%} of that."
    )
    return _noting(plan, note, _SOLID, best)
