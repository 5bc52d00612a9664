"""Setting the ways to solve one total-variation problem side by side, on held-out views."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from .._solvers.methods import METHODS
from .._solvers.tv import TotalVariation
from .._solvers.tv3d import TotalVariation3d
from .._support.types import Array
from .holdout import Holdout
from .plan import Plan, Solver
from .tuning import Tuning
from .weight import WeightSearch


class Trials:
    """For plans that have the weight of this one, and couple the slices if it does."""

    def __init__(self, tuning: Tuning, plan: Plan, *, is_block: bool) -> None:
        self.holdout: Holdout = tuning.holdout(plan, is_block=is_block)
        self._tuning, self._plan = tuning, plan
        self._swept: Array | None = None

    def of(self, plan: Plan) -> Trials:
        """For another problem, on the same views."""
        other = copy(self)
        other._plan, other._swept = plan, None
        return other

    @property
    def swept(self) -> Array:
        if self._swept is None:
            plan = self._plan
            kind = TotalVariation3d if METHODS[plan.method].couples_slices else TotalVariation
            search = WeightSearch(self.holdout, plan.options.bounds, self._tuning.callback, kind, plan.weight)
            search.misfits()
            self._swept = search.best_images
        return self._swept

    def images(self, plan: Plan) -> Array:
        """Fitted to the holdout's own views, on its grid."""
        holdout, operator = self.holdout, self._tuning.scan.operator
        if not METHODS[plan.method].is_fast or operator.fast is None:
            solver = Solver(replace(plan, margin=0), holdout.operator)
            return solver.finished(self.swept, holdout.operator.from_stack(holdout.stack, True), holdout.threads)
        fitted = operator.select(operator.subsets.sweep_order()[holdout.is_fitted])
        images = Solver(plan, fitted).solve(holdout.stack, holdout.threads).x
        return _inlaid(images, self.swept, operator.fast.radius) if plan.margin else images

    def misfits(self, images: Array) -> Array:
        return self.holdout.misfits(self.holdout.predicted(images))


def _inlaid(images: Array, wider: Array, radius: float) -> Array:
    """The fine detail of some images within the field of view, in wider ones that also explain what lies outside."""
    from scipy.ndimage import gaussian_filter

    rim, inlaid = (wider.shape[1] - images.shape[1]) // 2, wider.copy()
    offsets = np.arange(images.shape[1]) - (images.shape[1] - 1) / 2
    change = (images - wider[:, rim:-rim, rim:-rim]) * np.clip((radius - np.hypot(offsets[:, None], offsets)) / 4, 0, 1)
    inlaid[:, rim:-rim, rim:-rim] += change - gaussian_filter(change, (0, 2, 2))
    return inlaid
