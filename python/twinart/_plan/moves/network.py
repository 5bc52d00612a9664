"""The learned prior on top of a total variation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..judges.judge import Judge, Trial
from ..judges.views import ViewJudge
from . import across_slices, giving_back

#: Where views are held out, this many passes are tried too. They gain where views are few or noise is low.
_MOST_PASSES = 3


def propose(judge: Judge[Any], best: Trial) -> Trial:
    if not judge.has_noise_sample(best):
        return best
    rival = judge.trial(best.plan)
    learned = judge.trial(replace(best.plan, passes=1, restored=()), rival)
    return _better(judge, learned, rival, "Chose the learned prior on top of that") or best


def propose_across_slices(judge: Judge[Any], best: Trial) -> Trial:
    """The network may gain from neighbouring slices where TV alone does not."""
    plan = across_slices.coupled(judge, best.plan)
    if plan is None or not judge.has_noise_sample(best) or not isinstance(judge, ViewJudge):
        return best
    learned = judge.trial(replace(plan, passes=1))
    start = f"Chose the learned prior across slices, on top of TV across them with weight {plan.weight:.4g}"
    return _better(judge, learned, judge.trial(best.plan, learned), start) or best


def _better(judge: Judge[Any], learned: Trial, rival: Trial, start: str) -> Trial | None:
    """None unless it is clearly better than its rival, with one pass or with the most."""
    on_views = isinstance(judge, ViewJudge)
    if on_views and not judge.prefers(rival, learned, 2):
        longer = judge.trial(replace(learned.plan, passes=_MOST_PASSES), learned)
        learned = longer if longer.misfits.sum() < learned.misfits.sum() else learned
    # Views are sharper than any image on the grid, and so flatter one that overshoots at edges.
    if not judge.prefers(learned, rival, 3 if on_views else 2):
        return None
    plan, note = learned.plan, f"{start}: {judge.lead(learned, rival)}."
    weight = judge.pilot_factor(plan) * (plan.weight or 0.0) if plan.options.weight is None else plan.weight
    return giving_back.propose(judge, learned.deciding("passes", plan.passes, note, weight=weight))
