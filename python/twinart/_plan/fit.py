"""The fit check of what `load` has not checked: an array, an edited or uncorrected scan, and a path off a circle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._prepare.statistics import binned, deviation
from .._scan import changing, mending
from .._scan.checking import beam_of, misfit_of
from .._scan.remedies import remedies
from .._support.types import Array
from .judges.holdout import Holdout
from .judges.views import WeightSearch
from .outline import TV
from .plan import Plan
from .survey import Survey

#: Views are compared at about this width, which averages much of the noise away.
_WIDTH, _BROAD = 256, 32
#: Off a circle no cause is tried, and this share of the views' broad shape may be missed.
_MOST_MISSED = 0.1


def checked(survey: Survey, plan: Plan, search: WeightSearch | None = None) -> Plan:
    """A `search` for the weight may have predicted some views already."""
    scan = survey.scan
    if scan.misfit is not None or scan.is_checked_in_series or not survey.grid.subsets.has_views:
        return plan
    if beam_of(scan) is not None:
        if (misfit := misfit_of(scan, None, survey.threads)) is None:
            return plan
        plan = plan.deciding("fit", misfit.ratio, misfit.note, misfit_error=misfit.error)
        if change := changing.note(scan):
            plan = plan.deciding("frames", None, change)
        if change and "range" not in misfit.causes:
            return plan
        return plan.doubting("fit", *mending.doubts_of(misfit, remedies(scan, None, misfit.causes)))
    if not survey.can_hold_out:
        return plan
    if search is None:
        search = WeightSearch(
            survey.holdout(plan).coarser(), Plan(plan.options, TV, bounds=plan.bounds), survey.callback
        )
        search.misfits()
    return _by_held_out_views(plan, search.holdout, search.predicted)


def _by_held_out_views(plan: Plan, holdout: Holdout, predicted: Array) -> Plan:
    if holdout.unseen.shape[2] < 16:
        return plan
    seen, guessed = (binned(views.astype(np.float64), _WIDTH) for views in (holdout.unseen, predicted))
    missed, noise = np.mean((seen - guessed) ** 2), deviation(np.diff(seen - guessed, 2)) ** 2 / 6
    if not (signal := np.var(seen, axis=2).mean() - noise) > 4 * noise > 0:
        return plan
    ratio = float(np.sqrt(missed / noise))
    plan = plan.deciding("fit", ratio, f"Fit: {holdout.name} are missed by {ratio:.1f} times the noise.")
    # Noise that a scintillator has spread over several pixels passes for a misfit, but not over a few dozen.
    broad = np.sqrt(np.mean(binned(seen - guessed, _BROAD) ** 2) / (np.var(binned(seen, _BROAD), axis=2).mean() or 1))
    if missed < noise or broad <= _MOST_MISSED:
        return plan
    return replace(plan, misfit_error=min(1.0, 2 * float(broad))).doubting(
        "fit",
        f"{mending.FAILED}, as held-out views are missed by {np.sqrt((missed - noise) / signal):.0%} beyond the noise; "
        "check the signs of --rise, --tilt or --vectors in the picture of `twinart info --report`, the --center, and "
        "that the volume holds the object",
    )
