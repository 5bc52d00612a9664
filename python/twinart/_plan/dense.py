"""Tuning `fast-tv` on tiles, and whether a scan is dense enough for it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._solvers import fast_tv
from .._solvers.fast_tv import ImageProblem
from .._solvers.restoration import COARSE
from .._solvers.stack_system import StackSystem
from .._support import checks as check
from .._support.activity import tick
from .._support.evidence import is_clearly_less
from .._support.types import Array
from . import bounds, parts, restoring, tiles
from .plan import Plan, Solver
from .search import Search
from .tiles import Tiles, Trial
from .tuning import Tuning

FAST = FAST_TV, FAST_TV3D = fast_tv.RECIPE.name, fast_tv.RECIPE_3D.name
#: Pixels times views, up to which a sweep takes a small part of a second. Sweeps model each ray exactly.
_SMALL = 3e7
#: Below `fast_tv.DENSE` and down to this density, it is taken if this share of two halves' difference is noise.
_SPARSEST, _MOSTLY_NOISE = 0.33, 0.88
#: Below this density the image fits so much of the noise that the halves seem to agree on what is left of it.
_RESTORABLE = 0.5
#: The learned prior starts from this much stronger a TV, in which it finds fewer specks of noise to keep.
_PILOT = 1.15
#: The neighbouring slices that it is tuned on.
BLOCK = 6
#: The ratio between one weight and the next, and how many such strides the search may go.
_STRIDE, _REACH = 1.7, (-14, 8)


def may_suit(operator: Operator) -> bool:
    """From the geometry alone. A cone's sweeps cost as much as those of a few slices in a stack."""
    is_large = operator.work() * (4 if operator.slicing.is_volume else 1) > _SMALL
    return is_large and operator.fast is not None and operator.fast.inverts and operator.fast.density >= _SPARSEST


class _WeightSearch(Search):
    def __init__(self, sample: Tiles, problem: ImageProblem) -> None:
        super().__init__(problem.weight, _STRIDE, _REACH)
        self._sample, self._problem = sample, problem

    def score(self, value: float) -> Array:
        tick("tuning")
        return self._sample.trial(replace(self._problem, weight=value)).misfits()


class TileTuning:
    """Tiles of a few neighbouring slices, with a sample of their noise."""

    def __init__(self, tuning: Tuning, plan: Plan) -> None:
        scan, threads, self.is_volume = tuning.scan, tuning.threads, tuning.scan.operator.slicing.is_volume
        plan, height = replace(plan, method=FAST_TV), min(len(scan), BLOCK)
        first = min(max(0, tuning.middle - height // 2), len(scan) - height)
        slices = scan.reach(range(first, first + height), (BLOCK - height + 1) // 2 if self.is_volume else 0)
        solver, rows = Solver(plan, scan.operator, slices), scan.operator.slicing.rows_for(slices)
        data = solver.grid.from_stack(solver.data(scan.read_rows(rows, threads)[0]), True)
        self._system = system = StackSystem(solver.grid, data, threads, images_per_member=6)
        fast, signs = system.fast, np.where(solver.grid.subsets.half(), 1, -1)

        plain = fast.reconstruct(system.stack, threads)
        boxes = tiles.places(plain[len(plain) // 2], (scan.operator.fast or fast).radius)
        noise = tiles.cut(boxes, fast.reconstruct(system.stack, threads, signs=signs))
        self._tiles = Tiles(tiles.cut(boxes, plain), noise, threads)
        level = max(self._tiles.noise_level, 1e-5 * check.magnitude(self._tiles.images), 1e-30)
        self._bounds = fast_tv.in_units_of(system, 0, plan.options.bounds)[1]
        self._guess = ImageProblem(fast, 2 * level * fast.normal_gain, None, self.is_volume)
        #: The share of d that is noise, where that is measured. The rest is the streaks of half the views.
        self.noise_share = 1.0
        # Streaks that stay in d make the tuned weight too large.
        self._discount = min(0.9, 0.65 + 0.15 * fast.density)
        if fast.density < (2 if fast.has_fast_projection else 1) * fast_tv.DENSE:
            self._guess = self.searched(self._guess)[0]
            images = self._guess.solve(None, plain, fast_tv.ROUGH_STEPS, threads)
            tick("tuning")
            noise = fast.reconstruct(fast_tv.residual(system, images), threads, signs=signs)
            self._tiles = replace(self._tiles, noise=tiles.cut(boxes, noise))
            self.noise_share = min(1.0, self._tiles.noise_level / level)
            self._discount = math.sqrt(max(self.noise_share, 0.1))

    def problem(self, *, across_slices: bool, is_bounded: bool = True) -> ImageProblem:
        bounds = self._bounds if is_bounded else None
        return replace(self._guess, bounds=bounds, across_slices=across_slices or self.is_volume)

    def searched(self, problem: ImageProblem) -> tuple[ImageProblem, _WeightSearch]:
        """With the weight that scores best."""
        search = _WeightSearch(self._tiles, problem)
        return replace(problem, weight=search.best((-1, 1))[0]), search

    def trial(self, problem: ImageProblem, *, is_learned: bool = False) -> Trial:
        tick("tuning")
        return self._tiles.trial(problem, is_learned=is_learned)

    def weight_of(self, problem: ImageProblem) -> float:
        """In the user's units."""
        return problem.weight * fast_tv.weight_unit(self._system) * self._discount

    def with_weight(self, problem: ImageProblem, weight: float) -> ImageProblem:
        return replace(problem, weight=weight / self.weight_of(replace(problem, weight=1.0)))

    def curve(self, search: _WeightSearch) -> tuple[tuple[float, float], ...]:
        return tuple((self.weight_of(replace(self._guess, weight=value)), score) for value, score in search.curve)


def _is_less(misfits: Array, others: Array) -> bool:
    """In total, and by more than chance. A block on a strong edge can gain so much that it alone would make the
    standard error, so the largest gains are cut for that test."""
    most = np.percentile(np.abs(gains := others - misfits), 90)
    return bool(gains.sum() > 0) and is_clearly_less(others - np.clip(gains, -most, most), others, 0, bounds.EVIDENT)


def weighed(tuning: Tuning, plan: Plan) -> Plan:
    """For a method that the user named."""
    if tuning.grid.subsets.half().all():
        raise ValueError(f"{plan.name} needs views from two directions or more to tune its weight; give one")
    tuner = TileTuning(tuning, plan)
    problem, search = tuner.searched(tuner.problem(across_slices=plan.method == FAST_TV3D))
    weight = tuner.weight_of(problem)
    note = f"The TV weight {weight:.4g} has the least error on tiles, by two halves of the views."
    return plan.noting(note, weight=weight * (_PILOT if plan.passes else 1), curve=tuner.curve(search))


def challenge(tuning: Tuning, plan: Plan) -> Plan:
    """For `auto`, which may have been given the weight."""
    scan, given = tuning.scan, plan.options.weight
    if not may_suit(scan.operator) or scan.operator.fast is None:
        return plan
    tuner = TileTuning(tuning, plan)
    if scan.operator.fast.density < fast_tv.DENSE and tuner.noise_share < _MOSTLY_NOISE:
        return plan
    plan, problem = replace(plan, method=FAST_TV), tuner.problem(across_slices=False)
    problem, search = tuner.searched(problem) if given is None else (tuner.with_weight(problem, given), None)
    if bounds.is_guess(plan):
        free = replace(problem, bounds=None)
        if _is_less(tuner.trial(free).misfits(), tuner.trial(problem).misfits()):
            plan = bounds.dropped(plan, "two halves of the views agree on negative values")
            problem, search = tuner.searched(free) if given is None else (free, None)
    in_3d = replace(plan, method=FAST_TV3D)
    if search and parts.can_couple(in_3d, scan):
        coupled, other = tuner.searched(replace(problem, across_slices=True, weight=0.6 * problem.weight))
        if is_clearly_less(tuner.trial(coupled).misfits(), tuner.trial(problem).misfits(), 0):
            plan, problem, search = in_3d, coupled, other
    if search:
        plan = replace(plan, weight=tuner.weight_of(problem), curve=tuner.curve(search))
    where = "within and across the slices" if problem.across_slices else "within each slice"
    plan = plan.noting(f"Chose {plan.method} with weight {plan.weight:.4g}, as the scan is dense: TV {where}.")
    rival, learned = tuner.trial(problem), tuner.trial(problem, is_learned=True)
    restored = rival.restored() if scan.operator.fast.density >= _RESTORABLE else ()
    if _is_less(learned.misfits(), rival.misfits(restored)):
        note = "Chose the learned prior on top of that: two halves of the views show it to have less error."
        weight = _PILOT * (plan.weight or 0.0) if given is None else given
        plan, restored = plan.noting(note, passes=1, weight=weight), restored and learned.restored()[:COARSE]
    if restored:
        plan = plan.noting(restoring.NOTE, restored=restored)
    return tuning.checked(plan)
