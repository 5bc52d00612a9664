"""What the user is told of the directions that a scan leaves out, and the error that those imply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._prepare.statistics import binned
from .._scan.checking import beam_of
from .._support.sampling import spread
from .._support.types import Array
from .plan import Plan
from .solver import Solver
from .survey import Survey

#: An offset detector leaves a doubt if this many degrees are missing where the object's shadow has this share of
#: its depth.
_MANY, _THERE = 45, 0.2


def noted(operator: Operator, plan: Plan) -> Plan:
    if not (unseen := operator.unseen()):
        return plan
    return plan.deciding("coverage", unseen, f"Coverage: {unseen}. Edges that run in those directions are smeared.")


def checked(survey: Survey, plan: Plan) -> Plan:
    """An offset detector over less than a full turn measures a part of the object from one side only."""
    if (beam := beam_of(survey.scan)) is None or beam.is_offset or abs(beam.center / beam.detectors - 0.5) <= 0.15:
        return plan
    if beam.coverage.wedge or beam.coverage.worst < _MANY:
        return plan
    shadow = np.abs(binned(survey.heaviest.mean(axis=1), 16, axis=0)).max(axis=0)
    is_outside = np.abs(beam.ray_offsets()) > 1.2 * beam.coverage.complete * beam.pixel_size / 2
    if not shadow[is_outside].max(initial=0) > _THERE * shadow.max():
        return plan
    return plan.doubting(
        "coverage",
        f"the axis is far off the detector's middle, which needs a full turn, so the object is not seen from enough "
        f"directions outside the middle {beam.coverage.complete:.0f} pixels",
    )


def error_of(plan: Plan, operator: Operator, images: Array, threads: int) -> float:
    """From some of the plan's images [slice, row, column]. They are turned by a quarter, so that the edges which the
    views did show lie in the missing directions, and are then scanned and solved again."""
    if not operator.unseen() or (plane := operator.plane(np.empty((0, operator.data_shape[1], 0)))) is None:
        return 0.0
    beam, offsets = plane[0], np.arange(images.shape[1]) - (images.shape[1] - 1) / 2
    inside = np.hypot(offsets[:, None], offsets) <= images.shape[1] / 2
    turned = np.rot90(images[spread(len(images), 2)], axes=(1, 2)) * inside
    again = Solver(replace(plan, margin=0), beam).solve(beam.project(turned, threads), threads).x
    return float(np.linalg.norm(np.float64(again - turned) * inside) / (np.linalg.norm(np.float64(turned)) or 1))
