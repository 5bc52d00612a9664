"""Suggesting `metal` where a scan calls for it."""

from __future__ import annotations

import numpy as np

from .._knowledge import metal
from .._knowledge.metal_shapes import threshold_of
from .._scan.checking import beam_of
from .plan import Plan
from .survey import Survey

#: The width of the copy that is looked at.
_WIDTH = 192


def suggest_metal(survey: Survey, plan: Plan) -> Plan:
    """A cone's rows are taken for fans, which shows what lies near the source's plane or runs along the axis."""
    beam, stack, threads = beam_of(survey.scan), survey.surveyed, survey.threads
    if plan.options.mends_metal or "metal" in plan.options.given or plan.options.materials:
        return plan
    if not plan.may_improve and not survey.scan.is_corrected:
        return plan
    if (
        beam is None
        or beam.size < 64
        or beam.coverage.wedge  # Anything dense then streaks.
        or not survey.can_hold_out
        or (plane := beam.plane(np.empty((0, survey.scan.source.shape[1], 0)))) is None
    ):
        return plan
    order = beam.subsets.sweep_order()[:: max(1, len(stack) // (2 * _WIDTH))]
    factor = max(1, beam.size // _WIDTH)
    coarse, stack = plane[0].select(order).scaled(1 / factor), metal.shrunk(stack[order], factor)
    images = metal.back_projected(coarse, stack, threads)
    densest = int(images.max(axis=(1, 2)).argmax())
    threshold = threshold_of(images[densest : densest + 1])
    if threshold is None or not metal.spoils(coarse, stack[:, [densest]], threshold, threads):
        return plan
    return plan.deciding(
        "metal", None, "Metal: the object holds something very dense that leaves streaks; --metal removes them."
    )
