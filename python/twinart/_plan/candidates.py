"""What `auto` chooses between. It starts from a method with no prior, and each candidate in turn may replace that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._operators import Operator
from .._solvers import cgls, fast_tv, mutual_step
from .._solvers.methods import METHODS
from .._solvers.tv3d import TotalVariation3d
from .._support.evidence import is_as_good, is_clearly_less
from .._support.types import Array
from . import bounds, dense, fit, learning, parts, restoring
from .options import Options
from .plan import Plan
from .relaxation import RelaxationSearch
from .trials import Trials
from .tuning import SHARE_IN_3D, TV, TV3D, Tuning
from .weight import WeightSearch

_MUTUAL_STEP = mutual_step.RECIPE.name
#: Mutual-Step has all but converged by this iteration, which is enough to set it beside TV.
_TRIAL_ITERATIONS = 12
#: A rival is tuned only if its first guess comes within this factor of the best misfit so far.
_CLOSE = 1.05
#: In the image, the bound goes if held-out views are then missed by this share less.
_GAIN_WITHOUT_BOUND = 0.04


@dataclass(frozen=True)
class Candidate:
    #: It is tried only if one of these methods is the best so far.
    rivals: tuple[str, ...]
    #: Returns the plan with its own method and tuned settings if it suits the scan and wins, and else the rival's.
    challenge: Callable[[Tuning, Plan], Plan]


def baseline(operator: Operator) -> str:
    return _MUTUAL_STEP if METHODS[_MUTUAL_STEP].suits(operator) else cgls.RECIPE.name


def choose(tuning: Tuning, plan: Plan) -> Plan:
    """From the plan of the `baseline`."""
    if not tuning.grid.has_rows:
        return plan.noting(
            "Chose CGLS, stopped by held-out rows and with no bounds, as a linear operator has only products."
        )
    if not tuning.grid.has_grid:
        plan = plan.noting("Chose Mutual-Step, as a matrix has no views to hold out; with shape= TV is tried too.")
        return bounds.dropped(plan, evidence) if (evidence := tuning.against_the_bound(plan)) else plan
    if tuning.grid.subsets.held_out() is None:
        return plan.noting(f"Chose Mutual-Step, as {tuning.scarcity}.")
    for candidate in CANDIDATES:
        if plan.method in candidate.rivals:
            plan = candidate.challenge(tuning, plan)
    return plan


def _tv(tuning: Tuning, plan: Plan) -> Plan:
    search = WeightSearch(tuning.holdout(plan), plan.options.bounds, tuning.callback)
    best, misfits = search.best()
    if bounds.is_guess(plan):
        free = WeightSearch(search.holdout, None, tuning.callback, guess=best)
        if free.misfits().sum() < misfits.sum() and bounds.would_cut(free.best_images):
            plan, search = bounds.dropped(plan, f"{search.holdout.name} are predicted better without the bound"), free
            best, misfits = search.best()
    plan = plan.doubting(*fit.doubts(search.holdout, search.predicted, tuning.scan))
    holdout, test = tuning.coarser(search.holdout), search.holdout.name
    if holdout is not search.holdout:
        misfits = WeightSearch(holdout, plan.options.bounds, tuning.callback).best()[1]
        test = "held-out views of a coarser copy"
    given = plan.options.relaxation
    is_open = given is Options.relaxation or isinstance(given, str)
    rival = RelaxationSearch(
        holdout, plan.options, plan.method, tuning.callback, None if is_open else float(given), _TRIAL_ITERATIONS
    )
    plain = rival.misfits()
    if is_open and plain.sum() < _CLOSE * misfits.sum():
        rival = RelaxationSearch(holdout, plan.options, plan.method, tuning.callback)
        plain = rival.best((-1, 1))[1]
    # A matrix has few rows to hold out, and they say little of what no row sees, so there the prior wins a tie.
    if not misfits.sum() < plain.sum() and (tuning.grid.subsets.has_views or not is_as_good(misfits, plain, errors=2)):
        plan = plan.noting(f"Chose Mutual-Step, as TV predicts {test} no better.")
        return tuning.with_best_relaxation(plan, rival) if is_open else plan
    ratio, best = (
        np.sqrt(misfits.sum() / (plain.sum() or 1)),
        best if tuning.grid.subsets.has_views else search.largest_as_good(),
    )
    note = f"Chose TV with weight {best:.4g}: its misfit on {test} is {ratio:.1%} of Mutual-Step's."
    plan = plan.noting(note, method=TV, weight=best, curve=search.curve)
    return restoring.by_held_out_views(plan, search.holdout, search.best_images)


def _tv3d(tuning: Tuning, plan: Plan) -> Plan:
    """Takes TV across slices if that predicts a block of them better than TV within each does."""
    if not parts.can_couple(plan, tuning.scan):
        return plan
    block, limits, weight = tuning.holdout(plan, is_block=True), plan.options.bounds, plan.weight or 0.0
    within = WeightSearch(block, limits, tuning.callback, guess=weight).misfits()
    search = WeightSearch(block, limits, tuning.callback, TotalVariation3d, SHARE_IN_3D * weight)
    if is_clearly_less(within, search.misfits()) and search.misfits().sum() > _CLOSE * within.sum():
        return plan
    best, misfits = search.best()
    if not is_clearly_less(misfits, within):
        return plan
    note = (
        f"Chose TV across slices too, with weight {best:.4g}: on {block.stack.shape[1]} neighbouring slices its "
        f"misfit is {np.sqrt(misfits.sum() / within.sum()):.1%} of that."
    )
    notes = tuple(one for one in plan.notes if one != restoring.NOTE)
    plan = replace(plan, notes=notes, restored=()).noting(note, method=TV3D, weight=best, curve=search.curve)
    return restoring.by_held_out_views(plan, block, search.best_images)


def _in_the_image(tuning: Tuning, plan: Plan) -> Plan:
    """Takes the same prior and weight as `fast-tv` solves it, unless the sweeps predict held-out views clearly better.

    Sweeps take rays for thin lines through square pixels. On a dense scan they then also fit the aliasing of whatever
    is finer than the pixels, which the fast transforms leave out.
    """
    operator, is_3d = tuning.scan.operator, plan.method == TV3D
    if operator.fast is None or operator.fast.density < fast_tv.DENSE or operator.slicing.is_volume:
        return plan
    trials, fast = Trials(tuning, plan, is_block=is_3d), replace(plan, method=dense.FAST[is_3d], restored=())
    holdout, swept = trials.holdout, trials.misfits(trials.swept)

    def trial(plan: Plan) -> tuple[Array, Array]:
        return (images := trials.images(plan)), trials.misfits(images)

    images, misfits = trial(fast)
    if bounds.is_guess(fast):
        free = bounds.dropped(fast, f"{holdout.name} are predicted better without the bound")
        if is_clearly_less((other := trial(free))[1], misfits, _GAIN_WITHOUT_BOUND):
            fast, (images, misfits) = free, other
    # Sweeps also model what lies outside the image, where the fast transforms guess, so then they win a tie.
    if swept.sum() <= misfits.sum() if plan.margin else is_clearly_less(swept, misfits, errors=2):
        return plan
    note = f"It is solved by {fast.method}, as the scan is dense and sweeps predict held-out views no better."
    notes = (*(one for one in fast.notes if one != restoring.NOTE), note)
    return restoring.by_held_out_views(replace(fast, notes=notes), holdout, images)


CANDIDATES = (
    Candidate((_MUTUAL_STEP,), dense.challenge),
    Candidate((_MUTUAL_STEP,), _tv),
    Candidate((TV,), _tv3d),
    Candidate((TV, TV3D), _in_the_image),
    Candidate((TV, TV3D, *dense.FAST), learning.challenge),
)
