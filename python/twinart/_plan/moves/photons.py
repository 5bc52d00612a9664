"""Trusting a ray less the fewer photons got through."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._knowledge.photons import photons_of
from ..judges.judge import Judge, Trial

#: Weights that differ by less than this factor change too little to be worth a trial.
_LEAST_CONTRAST = 2.5
#: About what the weights average within the object, and so what the prior's weight is multiplied by.
_USUAL = 0.6


def propose(judge: Judge[Any], best: Trial) -> Trial:
    survey, plan = judge.survey, best.plan
    if plan.options.data_weights is not None or plan.options.weight is not None or not survey.grid.subsets.has_views:
        return best
    if (found := photons_of(survey.grid, survey.sample)) is None or found.contrast < _LEAST_CONTRAST:
        return best
    first = judge.trial(replace(plan, photons=found.for_weights, weight=_USUAL * (plan.weight or 0.0)), best)
    trial: Trial = judge.tuned(first, best)
    if not judge.prefers(trial, best, 3):
        return best
    return trial.deciding(
        "photons", trial.plan.photons, f"Weights: by the photons, as {found}: {judge.lead(trial, best)}."
    )
