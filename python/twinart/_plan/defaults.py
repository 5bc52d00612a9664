"""Defaults that do not fit the problem. A loaded scan gets others, with a note; the rest get a warning."""

from __future__ import annotations

import numpy as np

from .._prepare.statistics import binned, deviation, thinned
from .._support import checks as check
from .._support.decisions import counted
from .._support.types import Array
from .plan import Plan
from .survey import Survey

#: One side of zero matters if it reaches this share of the other.
_SHARE = 0.2
#: Damping is for rays that clip a corner, and not for those that this share of the unknowns depend on.
_MOST_STALLED = 0.25


def adjusted(survey: Survey, plan: Plan) -> Plan:
    operator, sample, options = survey.scan.operator, survey.heaviest, plan.options
    negative, positive = _signs(sample) if operator.is_nonnegative else (False, True)
    if negative and "bounds" in plan.recipe.options:
        plan = _allowing_for_negatives(plan, positive, survey.scan.is_corrected)
    if (options.method == "auto" and options.weight is None and "weight" in plan.used) or "damping" in plan.used:
        plan = for_weak_rows(survey, plan)
    upright = -sample if negative and not positive else sample
    if (margin := options.margin) is None and options.pad is not False:
        margin = survey.grid.margin(upright, survey.threads, always=bool(options.pad), as_released=not plan.may_improve)
    if margin and options.pad is not False:
        cause = "As asked" if options.pad else "The object is wider than the image"
        note = f"{cause}, so the grid is widened by {counted(margin, 'pixel')} on each side while solving."
        plan = plan.deciding("margin", margin, note)
    return plan


def _signs(sample: Array) -> tuple[bool, bool]:
    """Whether line integrals [view, slice, column] are negative, and positive, by more than their noise."""
    values = thinned(sample, 64).astype(np.float64) / (check.magnitude(sample) or 1)
    coarse = binned(binned(values, 8, axis=0), 16)
    noise = 6 * deviation(np.diff(values)) * np.sqrt(coarse.size / values.size / 2)
    low, high = np.percentile(coarse, [2, 98])
    return bool(-low > max(noise, _SHARE * high)), bool(high > max(noise, -_SHARE * low))


def _allowing_for_negatives(plan: Plan, has_positives: bool, may_correct: bool) -> Plan:
    if check.interval(plan.bounds)[0] < 0:
        return plan
    if may_correct and not has_positives and plan.is_open("bounds"):
        note = "Bounds: every line integral is negative, so the image is held at or below 0 (--bounds overrules this)."
        return plan.deciding("bounds", (None, 0.0), note)
    doubt = (
        f"{'much' if has_positives else 'all'} of the data is negative, which no image within the bounds explains; "
        "pass --bounds none (bounds=None) if the object is, and otherwise check the flats and --values"
    )
    return plan.doubting("bounds", doubt)


def for_weak_rows(survey: Survey, plan: Plan) -> Plan:
    """For a plan that may run the twins."""
    if not plan.is_open("damping"):
        return plan
    if (stalled_share := survey.scan.operator.stalled_share(plan.damping, survey.threads)) <= _MOST_STALLED:
        return plan
    cause = f"{stalled_share:.0%} of the unknowns are in weak rows only, which damping all but stops"
    if survey.scan.is_corrected:
        return plan.deciding("damping", 0.0, f"Damping: none, as {cause} (--damping overrules this).")
    return plan.doubting("damping", f"{cause}; pass --damping 0 (damping=0), or scale the rows")
