"""The same prior and weight as `fast-tv` solves it, unless the sweeps predict held-out views clearly better.

Sweeps take rays for thin lines through square pixels. On a dense scan they then also fit the aliasing of whatever is
finer than the pixels, which the fast transforms leave out.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._solvers.fast_tv import DENSE
from ..judges.judge import Judge, Trial
from ..outline import IN_THE_IMAGE
from . import bound


def propose(judge: Judge[Any], best: Trial) -> Trial:
    plan, operator = best.plan, judge.survey.scan.operator
    if plan.recipe.is_fast or operator.fast is None or operator.fast.density < DENSE or operator.slicing.is_volume:
        return best
    swept = judge.trial(plan)
    fast = bound.propose(judge, judge.trial(replace(plan, method=IN_THE_IMAGE[plan.method]), swept))
    # Sweeps also model what lies outside the image, where the fast transforms guess, so then they win a tie.
    if swept.misfits.sum() <= fast.misfits.sum() if plan.margin else judge.prefers(swept, fast, 2):
        return best
    note = f"It is solved by {fast.plan.method}, as the scan is dense and sweeps predict held-out views no better."
    return fast.deciding("in the image", True, note)
