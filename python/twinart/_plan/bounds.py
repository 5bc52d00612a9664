"""The default bound x ≥ 0, which is a guess until the data has been asked.

Phase fringes, a subtracted background, an interior scan and a signed matrix all call for negative values.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._support.types import Array
from .options import Options
from .plan import Plan

#: In standard errors. Keeping a wrong bound erases structure, and dropping a right one only lets some noise through.
EVIDENT = 2.0
#: As a share of the image's norm.
_LEAST_CUT = 0.05


def is_guess(plan: Plan) -> bool:
    return plan.options.bounds is Options.bounds


def would_cut(images: Array) -> bool:
    """Whether the bound would take enough from images that were solved without it to explain a better fit."""
    squares = np.square(images, dtype=np.float64)
    return bool(squares[images < 0].sum() > _LEAST_CUT**2 * squares.sum())


def dropped(plan: Plan, evidence: str) -> Plan:
    """For `auto`. Any doubt that the bound had raised goes with it."""
    doubts = tuple(doubt for doubt in plan.warnings if "--bounds none" not in doubt)
    options = replace(plan.options, bounds=(None, None))
    return plan.noting(f"Bounds: none, as {evidence} (--bounds overrules this).", options=options, warnings=doubts)


def doubted(plan: Plan, evidence: str) -> Plan:
    """For a method that the user named."""
    if any("--bounds none" in doubt for doubt in plan.warnings):
        return plan
    return plan.doubting(
        f"the default bound x ≥ 0 erases structure, as {evidence}; pass --bounds none (bounds=None), or --bounds 0: "
        "to keep it"
    )
