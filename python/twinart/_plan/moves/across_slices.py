"""The total variation across neighbouring slices too."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .. import parts
from ..judges.judge import Judge, Trial
from ..outline import COUPLED
from ..plan import Plan


def coupled(judge: Judge[Any], plan: Plan) -> Plan | None:
    """At a first guess of its weight. None if the scan or the memory does not allow it."""
    if plan.method not in COUPLED or plan.options.weight is not None:
        return None
    other = replace(plan, method=COUPLED[plan.method], weight=judge.share_in_3d * (plan.weight or 0.0), restored=())
    return other if parts.can_couple(other, judge.survey.scan) else None


def propose(judge: Judge[Any], best: Trial) -> Trial:
    if (plan := coupled(judge, best.plan)) is None:
        return best
    within = judge.trial(best.plan, across := judge.trial(plan))
    trial: Trial = judge.tuned(across, within)
    if not judge.prefers(trial, within, 3):
        return best
    note = f"Chose TV across slices too, with weight {trial.plan.weight:.4g}: {judge.lead(trial, within)}."
    return trial.deciding("across slices", True, note)
