"""Trusting a ray less the fewer photons got through."""

from __future__ import annotations

from typing import Any

from ..._knowledge.photons import photons_of
from ..judges.judge import Judge, Trial

#: Weights that differ by less than this factor change too little to be worth a trial.
_LEAST_CONTRAST = 2.5
#: Even noise hardly seems to differ by this factor, so the judge then needs less evidence.
_PLAIN_CONTRAST = 5.0


def propose(judge: Judge[Any], best: Trial) -> Trial:
    survey, plan = judge.survey, best.plan
    if plan.options.data_weights is not None or plan.options.weight is not None or not survey.grid.subsets.has_views:
        return best
    if (found := photons_of(survey.grid, survey.sample)) is None or found.contrast < _LEAST_CONTRAST:
        return best
    if (better := judge.weighted(best, found.for_weights, 2 if found.contrast > _PLAIN_CONTRAST else 3)) is None:
        return best
    trial: Trial = better[0]
    return trial.deciding("photons", trial.plan.photons, f"Weights: by the photons, as {found}; {better[1]}.")
