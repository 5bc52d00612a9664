"""Settles the options for one scan, from a fixed sample of its slices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._scan.sinograms import Sinograms
from .._solvers import mutual_step, tv
from .._solvers.loop import Callback, Step
from .._solvers.methods import METHODS
from .._solvers.recipe import WORKING_IMAGES
from .._support.memory import require_memory
from .._support.sampling import spread
from .._support.types import Array
from . import defaults, weight
from .holdout import FEWEST_VIEWS, Holdout
from .options import Options
from .plan import Plan, Solver

#: Slices to tune on, and slices to choose them from.
SAMPLE, CANDIDATES = 3, 9
#: Mutual-Step has all but converged by this iteration, which is enough to judge it.
_TRIAL_ITERATIONS = 12
#: What `auto` chooses between.
_PRIOR, _PLAIN = tv.RECIPE.name, mutual_step.RECIPE.name


def decide(scan: Sinograms, options: Options, threads: int, callback: Callback = None) -> Plan:
    operator, is_open = scan.operator, options.method == "auto" and options.weight is None
    method = options.method if options.method != "auto" else _PLAIN if is_open else _PRIOR
    if METHODS[method].needs_grid:
        operator.require_grid()
    rays, pixels = operator.shape
    require_memory(
        f"an image of {' × '.join(map(str, operator.image_shape))} pixels",
        np.dtype(options.dtype).itemsize * (WORKING_IMAGES * pixels + 8 * rays),
    )
    plan = Plan(options, method, options.weight)
    solver = Solver(plan, operator)
    grid, sample = solver.grid, solver.data(_sample(scan, threads))
    negative, positive = defaults.signs(sample) if operator.is_nonnegative else (False, True)
    if negative and "bounds" in METHODS[method].options:
        plan = defaults.allowing_for_negatives(plan, positive, scan.is_corrected)
    if "damping" in METHODS[method].options and options.damping is Options.damping:
        plan = defaults.allowing_for_weak_rows(
            plan, operator.stalled_share(options.damping, threads), scan.is_corrected
        )
    upright = -sample if negative and not positive else sample
    if options.pad is not False and (margin := grid.margin(upright, threads, always=bool(options.pad))):
        cause = "As asked" if options.pad else "The object is wider than the image"
        note = f"{cause}, so the grid is widened by {margin} pixels on each side while solving."
        plan = replace(plan, margin=margin, notes=(*plan.notes, note))
    if not is_open and (options.weight is not None or "weight" not in METHODS[method].options):
        return plan
    if (labels := grid.directions()) is None:
        return _noting(plan, "Chose Mutual-Step, as a matrix has no views to hold out.")
    if (views := labels[-1] + 1) < FEWEST_VIEWS:
        scarce = f"{views} views are too few to hold any out"
        if is_open:
            return _noting(plan, f"Chose Mutual-Step, as {scarce}.")
        guess = weight.first_guess(grid, sample)
        return _noting(plan, f"As {scarce}, the TV weight {guess:.4g} is a guess from the noise.", weight=guess)
    holdout = Holdout(Solver(replace(plan, method=_PRIOR), operator).grid, labels, sample, threads)
    return _by_holdout(plan, holdout, callback)


def _noting(plan: Plan, note: str, method: str | None = None, weight: float | None = None) -> Plan:
    return replace(plan, method=method or plan.method, weight=weight, notes=(*plan.notes, note))


def _sample(scan: Sinograms, threads: int) -> Array:
    """Slices spread over the part of the volume that holds the object. The rest would only tune for air."""
    hinted = np.flatnonzero(np.isin(scan.slices, scan.object_slices))
    candidates = scan.read(sorted({*spread(len(scan), CANDIDATES), *hinted.tolist()}), threads)[0]
    mass = np.abs(candidates.mean(axis=(0, 2), dtype=np.float64))
    filled = np.flatnonzero(mass >= 0.25 * mass.max())
    return candidates[:, filled[spread(len(filled), SAMPLE)]]


def _by_holdout(plan: Plan, holdout: Holdout, callback: Callback) -> Plan:
    best, misfit = weight.search(holdout, plan.options.bounds, callback)
    test = f"{holdout.held} held-out views"
    if plan.options.method != "auto":
        return _noting(plan, f"The TV weight {best:.4g} best predicts {test}.", weight=best)

    def enough(step: Step) -> None:
        if callback is not None:
            callback(step)
        if step.iteration == _TRIAL_ITERATIONS:
            raise StopIteration

    trial = Solver(Plan(replace(plan.options, iterations=None), _PLAIN), holdout.operator)
    rival = holdout.misfit(trial.solve(holdout.stack, holdout.threads, enough).x)
    if misfit < rival:
        note = (
            f"Chose TV with weight {best:.4g}: its misfit on {test} is {np.sqrt(misfit / rival):.1%} of Mutual-Step's."
        )
        return _noting(plan, note, _PRIOR, best)
    return _noting(plan, f"Chose Mutual-Step, as TV predicts {test} no better.")
