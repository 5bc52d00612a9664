"""Settles the options for one scan, from a fixed sample of its slices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._geometry import Geometry
from .._memory import require_memory
from .._plan import WORKING_IMAGES, Options, Plan
from .._scan.scan import Scan, spread
from .._solvers.loop import Callback, Step
from .._types import Array
from . import field, weight
from .holdout import FEWEST_VIEWS, Holdout, directions

#: Slices to tune on, and slices to choose them from.
SAMPLE, CANDIDATES = 3, 9
#: Mutual-Step has all but converged by this iteration, which is enough to judge it.
_TRIAL_ITERATIONS = 12


def decide(scan: Scan, options: Options, threads: int, callback: Callback = None) -> Plan:
    geometry, method = scan.geometry, options.method
    if not isinstance(geometry, Geometry):
        if method in ("tv", "fbp") or options.weight is not None or options.pad:
            raise ValueError("TV, FBP and padding need a ParallelBeam or a FanBeam, not a matrix")
        notes = ("Chose Mutual-Step, as a matrix has no views to hold out.",) if method == "auto" else ()
        return Plan(options, "mutual-step" if method == "auto" else method, notes=notes)

    itemsize = np.dtype(options.dtype).itemsize
    require_memory(
        f"an image of {geometry.size}² pixels", itemsize * (WORKING_IMAGES * geometry.shape[1] + 8 * geometry.shape[0])
    )
    plan = Plan(options, "mutual-step" if method == "auto" else method)
    grid, sample = plan.grid(geometry), plan.data(geometry, _sample(scan))
    if options.pad is not False and (margin := field.margin(grid, sample, threads, always=bool(options.pad))):
        cause = "As asked" if options.pad else "The object is wider than the image"
        plan = replace(
            plan,
            margin=margin,
            notes=(f"{cause}, so the grid is widened by {margin} pixels on each side while solving.",),
        )
    if method not in ("auto", "tv"):
        return plan
    if options.weight is not None:
        return replace(plan, method="tv", weight=options.weight)
    if (views := directions(grid)[-1] + 1) < FEWEST_VIEWS:
        scarce = f"{views} views are too few to hold any out"
        if method == "tv":
            guess = weight.first_guess(grid, sample)
            return _noting(plan, f"As {scarce}, the TV weight {guess:.4g} is a guess from the noise.", weight=guess)
        return _noting(plan, f"Chose Mutual-Step, as {scarce}.")
    return _by_holdout(plan, Holdout(replace(plan, method="tv").grid(geometry), sample, threads), callback)


def _noting(plan: Plan, note: str, method: str | None = None, weight: float | None = None) -> Plan:
    return replace(plan, method=method or plan.method, weight=weight, notes=(*plan.notes, note))


def _sample(scan: Scan) -> Array:
    """Slices spread over the part of the volume that holds the object. The rest would only tune for air."""
    candidates = scan._read(spread(len(scan._slices), CANDIDATES))[0]
    mass = np.abs(candidates.mean(axis=(0, 2), dtype=np.float64))
    filled = np.flatnonzero(mass >= 0.25 * mass.max())
    return candidates[:, filled[spread(len(filled), SAMPLE)]]


def _by_holdout(plan: Plan, holdout: Holdout, callback: Callback) -> Plan:
    best, misfit = weight.search(holdout, plan.options.bounds, callback)
    test = f"{holdout.held} held-out views"
    if plan.options.method == "tv":
        return _noting(plan, f"The TV weight {best:.4g} best predicts {test}.", weight=best)

    def enough(step: Step) -> None:
        if callback is not None:
            callback(step)
        if step.iteration == _TRIAL_ITERATIONS:
            raise StopIteration

    trial = Plan(replace(plan.options, iterations=None), "mutual-step")
    rival = holdout.misfit(trial.solve(holdout.geometry, holdout.stack, holdout.threads, enough).x)
    if misfit < rival:
        note = (
            f"Chose TV with weight {best:.4g}: its misfit on {test} is {np.sqrt(misfit / rival):.1%} of Mutual-Step's."
        )
        return _noting(plan, note, "tv", best)
    return _noting(plan, f"Chose Mutual-Step, as TV predicts {test} no better.")
