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
from .tile_pairs import Residuals, Tiles

#: The neighbouring slices that it works on.
BLOCK = 6
#: Below `fast_tv.DENSE`, tiles serve `auto` if this share of two halves' difference is noise.
_MOSTLY_NOISE = 0.88
#: Below this density the image fits so much of the noise that the halves seem to agree on what is left of it.
_RESTORABLE = 0.5
#: A misfit is nearly all noise. Where it grows by less than this share, errors grew by up to 3% in simulations.
_COSTLY = 6e-4


@dataclass
class TileTrial(Trial):
    plan: Plan
    tiles: Tiles
    problem: ImageProblem
    steps: int = fast_tv.STEPS

    @cached_property
    def residuals(self) -> Residuals:
        tick("tuning")
        return self.tiles.residuals(self.problem, is_learned=bool(self.plan.passes), steps=self.steps)

    @property
    def misfits(self) -> Array:
        return self.residuals.misfits(self.plan.restored)


class _WeightSearch(Search):
    def __init__(self, tiles: Tiles, problem: ImageProblem) -> None:
        super().__init__(problem.weight, 1.7, (-14, 8))
        self._tiles, self._problem = tiles, problem

    def score(self, value: float) -> Array:
        tick("tuning")
        return self._tiles.residuals(replace(self._problem, weight=value)).misfits()


class TileJudge(Judge[TileTrial]):
    share_in_3d, pilot_factor = 0.6, 1.15

    def __init__(self, survey: Survey, plan: Plan) -> None:
        self.survey, scan, threads = survey, survey.scan, survey.threads
        self._is_volume, block = scan.operator.slicing.is_volume, survey.block(min(len(scan), BLOCK))
        slices = scan.reach(block, (BLOCK - len(block) + 1) // 2 if self._is_volume else 0)
        stack = parts.stack_of(plan, scan, slices, threads)[0]
        known = parts.known_for(plan, scan, slices, stack, threads)
        self._system = system = Solver(replace(plan, photons=()), scan.operator, slices).system(stack, threads, known)
        fast, (plain, noise) = system.fast, system.back_projections(with_noise=True)
        self._boxes = boxes = tile_pairs.places(plain[len(plain) // 2], (scan.operator.fast or fast).radius)
        self._tiles = Tiles(tile_pairs.cut(boxes, plain), tile_pairs.cut(boxes, noise), threads)
        level = max(self._tiles.noise_level, 1e-5 * check.magnitude(self._tiles.images), 1e-30)
        self._guess = ImageProblem(fast, 2 * level * fast.normal_gain, None, self._is_volume)
        # Streaks of half the views stay in d, and make the tuned weight too large.
        self._rough: Array | None = None
        self._by_photons: dict[tuple[float, ...], Tiles] = {}
        noise_share, discount = 1.0, min(0.9, 0.65 + 0.15 * fast.density)
        if fast.density < (2 if fast.is_gridded else 1) * fast_tv.DENSE:
            self._guess = replace(self._guess, weight=_WeightSearch(self._tiles, self._guess).best((-1, 1))[0])
            images = replace(self._guess, is_brief=plan.quick).solve(None, plain, fast_tv.ROUGH_STEPS, threads)
            tick("tuning")
            noise, self._rough = system.noise_of(images), images
            self._tiles = replace(self._tiles, noise=tile_pairs.cut(boxes, noise))
            noise_share = min(1.0, self._tiles.noise_level / level)
            discount = math.sqrt(max(noise_share, 0.1))
        #: A user's weight over that of the tiles.
        self._unit, self._density = fast_tv.weight_unit(system) * discount, (scan.operator.fast or fast).density
        self.is_dense_enough = self._density >= fast_tv.DENSE or noise_share >= _MOSTLY_NOISE

    def trial(self, plan: Plan, beside: TileTrial | None = None) -> TileTrial:
        weight = self._guess.weight if plan.weight is None else plan.weight / self._unit
        bounds = fast_tv.in_units_of(self._system, 0, plan.bounds)[1]
        problem = ImageProblem(self._guess.fast, weight, bounds, plan.recipe.couples_slices or self._is_volume)
        return TileTrial(plan, self._tiles_for(plan.photons), problem)

    def _tiles_for(self, photons: tuple[float, ...]) -> Tiles:
        if photons and photons not in self._by_photons:
            system = self._system.weighted(Weights(photons=photons))
            plain, *noise = system.back_projections(with_noise=self._rough is None)
            noise = noise if self._rough is None else [system.noise_of(self._rough)]
            pair = (tile_pairs.cut(self._boxes, one) for one in (plain, noise[0]))
            self._by_photons[photons] = Tiles(next(pair), next(pair), self.survey.threads, self._tiles)
        return self._by_photons[photons] if photons else self._tiles

    def tuned(self, trial: TileTrial, rival: TileTrial | None = None) -> TileTrial:
        weight = (search := _WeightSearch(trial.tiles, trial.problem)).best((-1, 1))[0]
        curve = tuple((value * self._unit, score) for value, score in search.curve)
        return self.trial(replace(trial.plan, weight=weight * self._unit, curve=curve))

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
