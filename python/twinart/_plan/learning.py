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
from .tuning import TV, TV3D, Tuning

#: By the fast transforms, and by sweeps. A sparse scan gains most from steps back to the data, and they cost it least.
_FAST_PASSES, _SWEPT_PASSES = 2, 3


def as_named(scan: Sinograms, options: Options) -> Plan:
    """All but the weight follows from the geometry."""
    if (fast := scan.operator.fast) is None:
        raise ValueError("learned needs a ParallelBeam, a FanBeam or a ConeBeam")
    is_fast = fast.density >= fast_tv.DENSE or dense.may_suit(scan.operator)
    flat, coupled = (Plan(options, name, options.weight) for name in (dense.FAST if is_fast else (TV, TV3D)))
    return _with_passes(coupled if parts.can_couple(coupled, scan) else flat, scan)


def _with_passes(plan: Plan, scan: Sinograms) -> Plan:
    if not METHODS[plan.method].is_fast:
        return replace(plan, passes=_SWEPT_PASSES)
    return replace(plan, passes=dense.LEARNED_PASSES if dense.may_suit(scan.operator) else _FAST_PASSES)


def challenge(tuning: Tuning, plan: Plan) -> Plan:
    """For `auto`, with the plan of any total variation. One that was tuned on tiles has met the network there."""
    operator = tuning.scan.operator
    if operator.fast is None or (METHODS[plan.method].is_fast and dense.may_suit(operator)):
        return plan
    notes = tuple(one for one in plan.notes if one != restoring.NOTE)
    trials, learned = Trials(tuning, plan), _with_passes(replace(plan, notes=notes, restored=()), tuning.scan)
    rival, misfits = (trials.misfits(trials.images(one)) for one in (plan, learned))
    if not is_clearly_less(misfits, rival, errors=2):
        return plan
    ratio = np.sqrt(misfits.sum() / rival.sum())
    return learned.noting(
        f"Chose the learned prior on top of that: its misfit on {trials.holdout.name} is {ratio:.1%} of TV's."
    )
