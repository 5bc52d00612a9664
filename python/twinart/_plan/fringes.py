"""Noticing the phase fringes of a scan that was loaded without a filter for them."""

from __future__ import annotations

import numpy as np

from .._calibrate.edges import fringes
from .._calibrate.fringes import field_of_view
from .._scan.layers import OPAQUE
from .._support.parallel import in_parallel
from .judges import tile_pairs
from .plan import Plan
from .survey import Survey

#: A wider image is looked at in tiles, without this many pixels at their borders.
_WIDEST, _BORDER = 640, 8


def suggest_phase(survey: Survey, plan: Plan) -> Plan:
    layers, sample = survey.scan.layers, survey.sample
    if layers is None or layers.length or np.abs(sample).max() > OPAQUE or not survey.can_hold_out:
        return plan
    if (plane := survey.grid.plane(np.empty((0, survey.scan.source.shape[1], 0)))) is None or plane[0].size < 32:
        return plan
    fan, stack = plane[0], np.ascontiguousarray(sample[:, sample.shape[1] // 2, None], np.float32)
    signs, inside = np.where(fan.subsets.half(), 1, -1), field_of_view(fan)
    share = 1 if fan.fast.is_gridded else survey.threads  # Gridding has a thread for each slice.
    image, noise = in_parallel(
        lambda view_signs: fan.fast.reconstruct(stack, share, signs=view_signs), [None, signs], survey.threads // share
    )
    if fan.size > _WIDEST:
        boxes = tile_pairs.places(image[0], fan.fast.radius)
        inside = np.hstack([np.pad(inside[box][_BORDER:-_BORDER, _BORDER:-_BORDER], _BORDER) for box in boxes])
        image, noise = tile_pairs.cut(boxes, image), tile_pairs.cut(boxes, noise)
    if not (found := fringes(image[0], noise[0], inside)):
        return plan
    return plan.deciding(
        "fringes",
        found,
        f"Phase fringes: edges overshoot by {found:.0%} or more on both sides. --phase auto filters that out.",
    )
