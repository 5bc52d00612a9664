"""Dropping the default bound x ≥ 0, which is a guess until the data has been asked.

Phase fringes, a subtracted background, an interior scan and a signed matrix all call for negative values.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.evidence import is_clearly_less
from ..._support.types import Array, Bounds
from .. import systems
from ..judges.judge import Judge, Trial
from ..judges.views import WeightSearch
from ..options import BOUNDS
from ..outline import MUTUAL_STEP, TV
from ..plan import Plan
from ..relaxation import RelaxationSearch
from ..survey import Survey

#: The width of a copy for a test that must cost little.
_QUICK = 96


def propose(judge: Judge[Any], best: Trial) -> Trial:
    if not _is_a_guess(best.plan):
        return best
    free: Trial = judge.trial(replace(best.plan, bounds=(None, None)), best)
    if not (evidence := judge.refutes_the_bound(free, best)):
        return best
    free = free.under(_dropped(free.plan, evidence))
    return judge.tuned(free) if best.plan.options.weight is None else free


def _is_a_guess(plan: Plan) -> bool:
    """The default, or its mirror image for data that is all negative."""
    return plan.is_open("bounds") or (plan.options.bounds is None and plan.bounds == (None, 0.0))


def _dropped(plan: Plan, evidence: str) -> Plan:
    return plan.deciding("bounds", (None, None), f"Bounds: none, as {evidence} (--bounds overrules this).")


def tested(survey: Survey, plan: Plan) -> Plan:
    """Where no judge does it: on a small copy of the problem. `auto` drops the bound, and a named method warns."""
    is_inherited = "bounds" in plan.options.inherited and plan.bounds == BOUNDS and plan.options.data_digest is None
    if not (_is_a_guess(plan) or is_inherited) or "bounds" not in plan.used or not survey.grid.has_rows:
        return plan
    if not survey.can_hold_out:
        return plan
    holdout, twins = survey.holdout(plan).coarser(_QUICK), replace(plan, method=MUTUAL_STEP)

    def misfits(bounds: Bounds) -> Array:
        if "weight" in plan.used and survey.grid.subsets.has_views:  # Across a missing wedge, bounded twins may stall.
            return WeightSearch(holdout, Plan(plan.options, TV, bounds=bounds), None).misfits()
        return RelaxationSearch(holdout, replace(twins, bounds=bounds), None, patience=6).misfits()

    bounded, free = misfits(plan.bounds), misfits(None)
    # Keeping a wrong bound erases structure, and dropping a right one only lets some noise through.
    evidence = f"{holdout.name} are predicted far better without it"
    if not is_clearly_less(free, bounded, 0.2, errors=2):
        # Outside tomography the twins may fail with the bound and without.
        size = holdout.misfits(np.zeros_like(holdout.unseen)).sum()
        is_suspect = not survey.grid.subsets.has_views and bounded.sum() > systems.GROSS**2 * size
        if not is_suspect or not systems.refutes_the_bound(survey, plan):
            return plan
        evidence = "the data is fitted far better without it"
    if plan.options.method == "auto" and not is_inherited:
        return _dropped(plan, evidence)
    bound, ends = ("x ≥ 0", "0:") if plan.bounds == BOUNDS else ("x ≤ 0", ":0")
    advice = f"pass --bounds none (bounds=None), or --bounds {ends} to keep it"
    whose = "the protocol's" if is_inherited else "the default"
    doubt = f"{whose} bound {bound} erases structure, as {evidence}; {advice}"
    return plan if plan.is_doubted("bounds") else plan.doubting("bounds", doubt)
