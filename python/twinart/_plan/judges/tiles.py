"""The judge of large dense scans, which solves in the image on a few tiles. `tile_pairs` has the idea."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._solvers import fast_tv
from ..._solvers.fast_tv import ImageProblem
from ..._solvers.restoration import COARSE
from ..._solvers.weights import Weights
from ..._support import checks as check
from ..._support.activity import tick
from ..._support.evidence import is_clearly_less
from ..._support.types import Array
from .. import parts
from ..plan import Plan
from ..solver import Solver
from ..survey import Survey
from . import tile_pairs
from .judge import Judge, Trial
from .search import Search
from .tile_pairs import Residuals, TilePairs

#: The neighbouring slices that it works on.
BLOCK = 6
#: Below `fast_tv.DENSE`, tiles serve `auto` if this share of two halves' difference is noise.
_MOSTLY_NOISE = 0.88
#: Below this density the image fits so much of the noise that the halves seem to agree on what is left of it.
_RESTORABLE = 0.5
#: A misfit is nearly all noise. Where it grows by less than this share, errors grew by up to 3% in simulations.
_COSTLY = 6e-4
#: Weights take time, so they must lower it by this share.
_WORTH_WEIGHTS = 3e-3
#: In simulations the best prior fell by this much less than the weighted noise did.
_WITH_WEIGHTS = 1.2


@dataclass
class TileTrial(Trial):
    plan: Plan
    tiles: TilePairs
    problem: ImageProblem
    steps: int = fast_tv.STEPS

    @cached_property
    def residuals(self) -> Residuals:
        tick("tuning")
        return self.tiles.residuals(self.problem, is_learned=bool(self.plan.passes), steps=self.steps)

    @property
    def misfits(self) -> Array:
        return self.residuals.misfits(self.plan.restored)


class _TileSearch(Search):
    def __init__(self, tiles: TilePairs, problem: ImageProblem) -> None:
        super().__init__(problem.weight, 1.7, (-14, 8))
        self._tiles, self._problem = tiles, problem

    def score(self, value: float) -> Array:
        tick("tuning")
        return self._tiles.residuals(replace(self._problem, weight=value)).misfits()


class TileJudge(Judge[TileTrial]):
    share_in_3d = 0.6

    def __init__(self, survey: Survey, plan: Plan, beside: TileJudge | None = None) -> None:
        """It takes the same tiles as the judge that it is `beside`."""
        self.survey, scan, threads = survey, survey.scan, survey.threads
        self._is_volume, block = scan.operator.slicing.is_volume, survey.block(min(len(scan), BLOCK))
        slices = scan.reach(block, (BLOCK - len(block) + 1) // 2 if self._is_volume else 0)
        stack = parts.stack_of(plan, scan, slices, threads)[0]
        known = parts.known_for(plan, scan, slices, stack, threads)
        system = Solver(replace(plan, photons=()), scan.operator, slices).system(stack, threads, known)
        # Evened data asks for too weak a prior. So tiles are of the data as it is, unless weights only mark a few rays.
        self._left_out = system.weights if system.weights and system.effect_of_weights()[1] < 0.8 else None
        self._system = system = system.weighted(None) if self._left_out else system
        self._noise_shares: dict[tuple[float, ...], float] = {}
        fast, (plain, noise) = system.fast, system.back_projections(with_noise=True)
        radius = (scan.operator.fast or fast).radius
        self._boxes: list[tuple[slice, slice]] = (
            beside._boxes if beside else tile_pairs.places(plain[len(plain) // 2], radius)
        )
        boxes = self._boxes
        self._tiles = TilePairs(tile_pairs.cut(boxes, plain), tile_pairs.cut(boxes, noise), threads)
        level = max(self._tiles.noise_level, 1e-5 * check.magnitude(self._tiles.images), 1e-30)
        self._guess = ImageProblem(fast, 2 * level * fast.normal_gain, None, self._is_volume)
        # Streaks of half the views stay in d, and make the tuned weight too large.
        noise_share, discount = 1.0, min(0.9, 0.65 + 0.15 * fast.density)
        if fast.density < (2 if fast.is_gridded else 1) * fast_tv.DENSE:
            self._guess = replace(self._guess, weight=_TileSearch(self._tiles, self._guess).best((-1, 1))[0])
            images = replace(self._guess, is_brief=plan.quick).solve(None, plain, fast_tv.ROUGH_STEPS, threads)
            tick("tuning")
            noise = system.noise_of(images)
            self._tiles = replace(self._tiles, noise=tile_pairs.cut(boxes, noise))
            noise_share = min(1.0, self._tiles.noise_level / level)
            discount = math.sqrt(max(noise_share, 0.1))
        self._unit, self._density = fast_tv.weight_unit(system) * discount, (scan.operator.fast or fast).density
        self.is_dense_enough = self._density >= fast_tv.DENSE or noise_share >= _MOSTLY_NOISE

    @property
    def unit(self) -> float:
        """Of its tiles, in that of the user's image."""
        return self._system.unit

    def _weights_for(self, plan: Plan) -> Weights | None:
        """Those that the tiles were made without."""
        return Weights(photons=plan.photons) if plan.photons else self._left_out

    def weight_unit(self, plan: Plan) -> float:
        """A user's weight over that of the tiles. It follows the noise that weights leave in a residual."""
        if (weights := self._weights_for(plan)) is None:
            return self._unit
        if plan.photons not in self._noise_shares:
            self._noise_shares[plan.photons] = self._system.weighted(weights).effect_of_weights()[0]
        return self._unit * weights.unit * min(1.0, _WITH_WEIGHTS * self._noise_shares[plan.photons])

    def pilot_factor(self, plan: Plan) -> float:
        return 1.15 if self._weights_for(plan) is None else 1.6

    def trial(self, plan: Plan, beside: TileTrial | None = None) -> TileTrial:
        weight = self._guess.weight if plan.weight is None else plan.weight / self.weight_unit(plan)
        bounds = fast_tv.in_units_of(self._system, 0, plan.bounds)[1]
        problem = ImageProblem(self._guess.fast, weight, bounds, plan.recipe.couples_slices or self._is_volume)
        return TileTrial(plan, self._tiles, problem)

    def tuned(self, trial: TileTrial, rival: TileTrial | None = None) -> TileTrial:
        weight, unit = (
            (search := _TileSearch(self._tiles, trial.problem)).best((-1, 1))[0],
            self.weight_unit(trial.plan),
        )
        curve = tuple((value * unit, score) for value, score in search.curve)
        return self.trial(replace(trial.plan, weight=weight * unit, curve=curve))

    def weighted(self, rival: TileTrial, photons: tuple[float, ...], errors: float) -> tuple[TileTrial, str] | None:
        """By the first round alone, as a later one has fitted some of the noise that it would be compared with.
        Tiles have so many blocks that they need no lenient test."""
        pair = self._system.weighted(Weights(photons=photons)).back_projections(with_noise=True)
        images, noise = (tile_pairs.cut(self._boxes, one) for one in pair)
        evened = TilePairs(images, noise, self.survey.threads, self._tiles)
        share = min(1.0, evened.noise_level / (self._tiles.noise_level or 1))
        search = _TileSearch(evened, replace(rival.problem, weight=share * rival.problem.weight))
        first = TileTrial(rival.plan, evened, replace(rival.problem, weight=search.best((-1, 1))[0]))
        if not self.prefers(first, rival, 3) or first.misfits.sum() > (1 - _WORTH_WEIGHTS) * rival.misfits.sum():
            return None
        factor = self.weight_unit(plan := replace(rival.plan, photons=photons)) / self._unit
        curve = tuple((value * factor, score) for value, score in plan.curve)
        return rival.under(replace(plan, weight=factor * (plan.weight or 0.0), curve=curve)), self.lead(first, rival)

    def prefers(self, trial: TileTrial, rival: TileTrial, errors: float) -> bool:
        """A block on a strong edge can gain so much that it alone would make the standard error. So for a lenient test
        the largest gains are cut."""
        others = rival.misfits
        gains = others - trial.misfits
        most = np.percentile(np.abs(gains), 90 if errors < 3 else 100)
        return bool(gains.sum() > 0) and is_clearly_less(others - np.clip(gains, -most, most), others, 0, errors)

    def refutes_the_bound(self, free: TileTrial, bounded: TileTrial) -> str | None:
        return "two halves of the views agree on negative values" if self.prefers(free, bounded, 2) else None

    def needs_all_steps(self, trial: TileTrial) -> bool:
        if self._density < fast_tv.DENSE:
            return True
        return bool(replace(trial, steps=fast_tv.BRIEF_STEPS[1]).misfits.sum() > (1 + _COSTLY) * trial.misfits.sum())

    def confirmed(self, trial: TileTrial) -> tuple[float, ...]:
        return trial.residuals.restored()[: COARSE if trial.plan.passes else None] * (self._density >= _RESTORABLE)

    def lead(self, trial: TileTrial, rival: TileTrial) -> str:
        return "two halves of the views show it to have less error"
