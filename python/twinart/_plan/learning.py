"""The plan of the learned prior: its pilot, its passes, and whether held-out views bear it out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._scan.sinograms import Sinograms
from .._solvers import fast_tv
from .._solvers.methods import METHODS
from .._support.evidence import is_clearly_less
from . import dense, parts, restoring
from .options import Options
from .plan import Plan
from .trials import Trials
from .tuning import SHARE_IN_3D, TV, TV3D, Tuning

#: After sweeps: the passes of the named method, and the most that `auto` tries. They gain where views are few.
_PASSES, _MOST_PASSES = 2, 3
#: By this many standard errors, held-out views must be predicted better.
_EVIDENT = 2


def as_named(scan: Sinograms, options: Options) -> Plan:
    """All but the weight follows from the geometry."""
    if (fast := scan.operator.fast) is None:
        raise ValueError("learned needs a ParallelBeam, a FanBeam or another geometry with a formula for FBP")
    is_fast = fast.inverts and (fast.density >= fast_tv.DENSE or dense.may_suit(scan.operator))
    flat, coupled = (Plan(options, name, options.weight) for name in (dense.FAST if is_fast else (TV, TV3D)))
    return replace(coupled if parts.can_couple(coupled, scan) else flat, passes=1 if is_fast else _PASSES)


def challenge(tuning: Tuning, plan: Plan) -> Plan:
    """For `auto`, with the plan of any total variation. One that was tuned on tiles has met the network there."""
    scan, recipe = tuning.scan, METHODS[plan.method]
    if scan.operator.fast is None or (recipe.is_fast and dense.may_suit(scan.operator)):
        return plan
    learned = replace(plan, notes=tuple(one for one in plan.notes if one != restoring.NOTE), restored=(), passes=1)
    trials = Trials(tuning, plan, is_block=recipe.couples_slices)
    best = _better(plan, trials, learned, trials, "Chose the learned prior on top of that")
    if recipe.couples_slices or not parts.can_couple(plan, scan):
        return best
    method, weight = dense.FAST_TV3D if recipe.is_fast else TV3D, SHARE_IN_3D * (plan.weight or 0.0)
    coupled, own = replace(learned, method=method, weight=weight), Trials(tuning, plan, is_block=True)
    start = f"Chose the learned prior across slices, on top of TV across them with weight {weight:.4g}"
    return _better(best, own, coupled, own.of(coupled), start)


def _better(rival: Plan, theirs: Trials, learned: Plan, own: Trials, start: str) -> Plan:
    """The rival, unless the learned plan is clearly better with one pass or with the most."""
    least, misfits = theirs.misfits(theirs.images(rival)), own.misfits(own.images(learned))
    if not METHODS[learned.method].is_fast and not is_clearly_less(least, misfits, errors=_EVIDENT):
        more = own.misfits(own.images(longer := replace(learned, passes=_MOST_PASSES)))
        learned, misfits = (longer, more) if more.sum() < misfits.sum() else (learned, misfits)
    if not is_clearly_less(misfits, least, errors=_EVIDENT):
        return rival
    return learned.noting(
        f"{start}: it misses {own.holdout.name} by {1 - np.sqrt(misfits.sum() / least.sum()):.1%} less."
    )
