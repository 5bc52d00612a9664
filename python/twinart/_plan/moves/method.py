"""Whether to have a prior at all: TV beside Mutual-Step. The fit check comes first, as neither mends a geometry."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.evidence import is_as_good
from .. import fit, relaxation
from ..judges.judge import Judge, Trial
from ..judges.views import CLOSE, ViewTrial, WeightSearch
from ..outline import MUTUAL_STEP
from ..relaxation import RelaxationSearch

#: Mutual-Step has all but converged by this iteration, which is enough to set it beside TV.
_ITERATIONS = 12


def propose(judge: Judge[Any], best: Trial) -> Trial:
    survey, plan = judge.survey, best.plan
    if not isinstance(best, ViewTrial):
        note = f"Chose {plan.method} with weight {plan.weight:.4g}, as the scan is dense."
        return best.under(fit.checked(survey, plan)).deciding("method", plan.method, note)
    search, misfits, has_views = best.search, best.misfits, survey.grid.subsets.has_views
    plan = fit.checked(survey, plan, search)
    if plan.photons or survey.scan.weights is not None or survey.scan.knowledge.confines or plan.options.materials:
        note = f"Chose TV with weight {plan.weight:.4g}, which best predicts {search.holdout.name}."
        return best.under(plan.deciding("method", plan.method, note))
    holdout, test = search.holdout.coarser(), search.holdout.name
    twins = replace(plan, method=MUTUAL_STEP, weight=None, curve=())
    if holdout is not search.holdout:
        misfits, test = WeightSearch(holdout, twins, survey.callback).best()[1], "held-out views of a coarser copy"
    is_open = plan.options.relaxation in (None, "auto")
    rival = RelaxationSearch(holdout, twins, survey.callback, None if is_open else plan.relaxation, _ITERATIONS)
    plain = rival.misfits()
    if is_open and plain.sum() < CLOSE * misfits.sum():
        plain = (rival := RelaxationSearch(holdout, twins, survey.callback)).best((-1, 1))[1]
    # A matrix has few rows to hold out, and they say little of what no row sees, so there the prior wins a tie.
    if not misfits.sum() < plain.sum() and (has_views or not is_as_good(misfits, plain, errors=2)):
        twins = twins.deciding("method", MUTUAL_STEP, f"Chose Mutual-Step, as TV predicts {test} no better.")
        return best.under(relaxation.tuned(survey, twins, rival) if is_open else twins)
    ratio, weight = np.sqrt(misfits.sum() / (plain.sum() or 1)), plan.weight if has_views else search.largest_as_good()
    note = f"Chose TV with weight {weight:.4g}: its misfit on {test} is {ratio:.1%} of Mutual-Step's."
    return best.under(plan.deciding("method", plan.method, note, weight=weight, curve=search.curve))
