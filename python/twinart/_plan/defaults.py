"""Defaults that do not fit the problem. A loaded scan gets others, with a note; the rest get a warning."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._prepare.statistics import binned, deviation, thinned
from .._support import checks as check
from .._support.types import Array
from .options import Options
from .plan import Plan

#: One side of zero matters if it reaches this share of the other.
_SHARE = 0.2
#: Damping is for rays that clip a corner, and not for those that this share of the unknowns depend on.
_MOST_STALLED = 0.25


def signs(sample: Array) -> tuple[bool, bool]:
    """Whether line integrals [view, slice, detector] are negative, and positive, by more than their noise."""
    values = thinned(sample, 64).astype(np.float64) / (check.magnitude(sample) or 1)
    coarse = binned(binned(values, 8, axis=0), 16)
    noise = 6 * deviation(np.diff(values)) * np.sqrt(coarse.size / values.size / 2)
    low, high = np.percentile(coarse, [2, 98])
    return bool(-low > max(noise, _SHARE * high)), bool(high > max(noise, -_SHARE * low))


def allowing_for_negatives(plan: Plan, has_positives: bool, may_correct: bool) -> Plan:
    if check.interval(plan.options.bounds)[0] < 0:
        return plan
    if may_correct and not has_positives and plan.options.bounds is Options.bounds:
        note = "Bounds: every line integral is negative, so the image is held at or below 0 (--bounds overrules this)."
        return replace(plan, options=replace(plan.options, bounds=(None, 0.0)), notes=(*plan.notes, note))
    doubt = (
        f"{'much' if has_positives else 'all'} of the data is negative, which no image within the bounds explains; "
        "pass --bounds none (bounds=None) if the object is, and otherwise check the flats and --values"
    )
    return replace(plan, warnings=(*plan.warnings, doubt))


def allowing_for_weak_rows(plan: Plan, stalled_share: float, may_correct: bool) -> Plan:
    if stalled_share <= _MOST_STALLED:
        return plan
    cause = f"{stalled_share:.0%} of the unknowns are in weak rows only, which damping all but stops"
    if may_correct:
        note = f"Damping: none, as {cause} (--damping overrules this)."
        return replace(plan, options=replace(plan.options, damping=0.0), notes=(*plan.notes, note))
    return replace(plan, warnings=(*plan.warnings, f"{cause}; pass --damping 0 (damping=0), or scale the rows"))
