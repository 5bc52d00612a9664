"""The judge that solves by sweeps on most of the views, and asks how well the rest are predicted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._solvers import restoration
from ..._solvers.loop import Callback, run
from ..._solvers.stack_system import StackSystem
from ..._solvers.system import System
from ..._solvers.tv import TotalVariation
from ..._solvers.tv3d import TotalVariation3d
from ..._support import checks as check
from ..._support.evidence import is_clearly_less
from ..._support.types import Array
from ..plan import Plan
from ..solver import Solver, residual_of
from ..survey import Survey
from .holdout import Holdout, HoldoutSearch
from .judge import Judge, Trial

#: A rival is tuned only if its first guess comes within this factor of the best misfit so far.
CLOSE = 1.05
#: The ratio between one weight and the next: from a guess by the noise, and from a weight that is near.
_STRIDE, _SHORT_STRIDE = 2.5, 1.6
#: Weights need only be told apart, so they stop sooner than the final image.
_TOLERANCE, _SWEEPS = 4e-3, 16
#: The bound goes only if it cuts this share of the image's norm; in the image, only for this gain in the misfit.
_LEAST_CUT, _GAIN_WITHOUT_BOUND = 0.05, 0.04
#: With fewer directions for each pixel of width, the residual's back-projection is mostly streaks.
_RESTORABLE = 0.3
#: Signs agree this much more often than they differ where neighbouring views share a sixteenth of their noise.
_SHARED = 0.04


class WeightSearch(HoldoutSearch):
    """From the plan's weight, or else from one that scales with the noise. Each starts from the last one's image."""

    def __init__(self, holdout: Holdout, plan: Plan, callback: Callback) -> None:
        operator, is_near = holdout.operator, plan.weight is not None
        weights, first = holdout.known.weights_for(plan), plan.weight
        if first is None:
            first = operator.subsets.noise_in_image(holdout.stack) * (weights.unit if weights else 1)
        super().__init__(holdout, first, _SHORT_STRIDE if is_near else _STRIDE, (-9, 9))
        system = System(operator, operator.from_stack(holdout.stack, True), holdout.threads, images_per_member=10)
        kind = TotalVariation3d if plan.recipe.couples_slices else TotalVariation
        self._method, self._callback = (
            kind(system, holdout.known.bounds(plan.bounds, operator), first, _TOLERANCE, weights),
            callback,
        )
        self._method.at_limit = "enough"

    def images(self, value: float) -> Array:
        self._method.reweigh(value)
        return run(self._method, _SWEEPS, self._callback).x


@dataclass
class ViewTrial(Trial):
    plan: Plan
    #: The sweeps at its weight, whose `holdout` it was fitted to.
    search: WeightSearch
    images: Array
    missed: Array

    @property
    def misfits(self) -> Array:
        return self.missed


@dataclass
class ViewJudge(Judge[ViewTrial]):
    survey: Survey
    share_in_3d = 0.7

    def search(self, plan: Plan, beside: ViewTrial | None = None) -> WeightSearch:
        is_block = plan.recipe.couples_slices and not self.survey.grid.needs_folding
        holdout = beside.search.holdout if beside else self.survey.holdout(plan, is_block=is_block)
        return WeightSearch(holdout, plan, self.survey.callback)

    def trial(self, plan: Plan, beside: ViewTrial | None = None) -> ViewTrial:
        is_swept = not (plan.recipe.is_fast or plan.passes or plan.restored)
        shares_sweeps = beside and beside.plan.weight == plan.weight and not is_swept
        search = beside.search if beside and shares_sweeps else self.search(plan, beside)
        misfits, holdout = search.misfits(), search.holdout
        if is_swept:
            return ViewTrial(plan, search, search.best_images, misfits)
        images = self._images(plan, holdout, search.best_images)
        return ViewTrial(plan, search, images, holdout.misfits(holdout.predicted(images)))

    def _images(self, plan: Plan, holdout: Holdout, swept: Array) -> Array:
        operator = self.survey.scan.operator
        if not plan.recipe.is_fast or operator.fast is None:
            solver = Solver(replace(plan, margin=0), holdout.operator)
            return solver.finished(
                swept, holdout.operator.from_stack(holdout.stack, True), holdout.threads, holdout.known
            )
        fitted = operator.select(operator.subsets.sweep_order()[holdout.is_fitted])
        images = Solver(plan, fitted).solve(holdout.stack, holdout.threads, None, holdout.known).x
        return _inlaid(images, swept, operator.fast.radius) if plan.margin else images

    def tuned(self, trial: ViewTrial, rival: ViewTrial | None = None) -> ViewTrial:
        is_hopeless = rival and self.prefers(rival, trial, 3) and trial.misfits.sum() > CLOSE * rival.misfits.sum()
        if is_hopeless or trial.plan.recipe.is_fast:
            return trial
        weight, misfits = (search := trial.search).best()
        return ViewTrial(replace(trial.plan, weight=weight, curve=search.curve), search, search.best_images, misfits)

    def prefers(self, trial: ViewTrial, rival: ViewTrial, errors: float) -> bool:
        return is_clearly_less(trial.misfits, rival.misfits, errors=errors)

    def refutes_the_bound(self, free: ViewTrial, bounded: ViewTrial) -> str | None:
        if free.plan.recipe.is_fast:
            is_refuted = is_clearly_less(free.misfits, bounded.misfits, _GAIN_WITHOUT_BOUND)
        else:
            squares = np.square(free.images, dtype=np.float64)
            is_cut = free.images != np.clip(free.images, *check.interval(bounded.plan.bounds))
            would_cut = squares[is_cut].sum() > _LEAST_CUT**2 * squares.sum()
            is_refuted = would_cut and free.misfits.sum() < bounded.misfits.sum()
        return f"{free.search.holdout.name} are predicted better without the bound" if is_refuted else None

    def has_noise_sample(self, trial: ViewTrial) -> bool:
        operators = self.survey.scan.operator, trial.search.holdout.operator
        return all(one.fast is not None for one in operators) and self.survey.has_noise_sample

    def confirmed(self, trial: ViewTrial) -> tuple[float, ...]:
        holdout, images = trial.search.holdout, trial.images
        operator, threads = holdout.operator, holdout.threads
        if (fast := operator.fast) is None or not fast.inverts or fast.density < _RESTORABLE or trial.plan.passes:
            return ()
        data = operator.from_stack(holdout.stack, True)
        residual = residual_of(operator, data, images, holdout.known.weights_for(trial.plan), threads)
        if _is_shared(residual):
            return ()
        system = StackSystem(operator, residual, threads, images_per_member=3)
        removed = system.arrange([system.solutions(system.back_projections()[0])])
        # By the Fourier slice theorem, a band of the image is that band of each view.
        left = holdout.unseen - holdout.predicted(images)
        missed, given = (np.fft.rfft(views.astype(np.float64)) for views in (left, holdout.predicted(removed)))
        weights = restoration.band_weights(np.fft.rfftfreq(left.shape[2]) * fast.detectors_per_pixel)
        products = (weights @ (given * one.conj()).real.sum(axis=(0, 1)) for one in (missed, given))
        shares = restoration.confirmed_shares(*products)
        better = holdout.misfits(holdout.predicted(restoration.restore(system, images, shares)))
        return shares if is_clearly_less(better, trial.misfits, errors=2) else ()

    def lead(self, trial: ViewTrial, rival: ViewTrial) -> str:
        gain = 1 - np.sqrt(trial.misfits.sum() / rival.misfits.sum())
        return f"it misses {trial.search.holdout.name} by {gain:.1%} less"


def _is_shared(residual: Array) -> bool:
    """Whether neighbouring views share their noise, which would then be confirmed as structure. Views that lie too far
    apart for `noise_overlap` show it in a fit's residual: its finest detail agrees with the next view's, but less with
    the one after."""
    signs = np.sign(np.diff(residual - residual.mean(axis=0), 2))
    drops = signs[:-2] * (signs[1:-1] - signs[2:])
    return bool(drops.size and drops.mean() > _SHARED + 3 * np.sqrt(2 / drops.size))


def _inlaid(images: Array, wider: Array, radius: float) -> Array:
    """The fine detail of some images within the field of view, in wider ones that also explain what lies outside."""
    from scipy.ndimage import gaussian_filter

    rim, inlaid = (wider.shape[1] - images.shape[1]) // 2, wider.copy()
    offsets = np.arange(images.shape[1]) - (images.shape[1] - 1) / 2
    change = (images - wider[:, rim:-rim, rim:-rim]) * np.clip((radius - np.hypot(offsets[:, None], offsets)) / 4, 0, 1)
    inlaid[:, rim:-rim, rim:-rim] += change - gaussian_filter(change, (0, 2, 2))
    return inlaid
