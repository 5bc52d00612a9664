"""The two judges of a link. Each compares it with the members' own plans, on data that neither was fitted to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._solvers.loop import run
from ..._solvers.series import linked
from ..._support.activity import tick
from ..._support.evidence import is_clearly_less
from ..._support.types import Array
from ..judges.holdout import Holdout
from ..judges.search import Search
from ..judges.tile_pairs import Residuals, TilePairs
from ..judges.tiles import TileJudge
from ..outline import IN_THE_IMAGE
from ..plan import Plan
from ..solver import Solver
from ..survey import Survey
from .link import Link
from .solving import sweeping

#: The members that the weights are sought on.
_SEARCHED = 6
#: Over the weight that suits one frame alone: the first guesses of the weights within a frame and in time. The latter
#: is also the most, as a stronger one would wear down what is there for a single frame.
_IN_SPACE, _IN_TIME = 0.3, 3.0
#: The same first guess for channels.
_OF_CHANNELS = 2.2
#: Weights need only be told apart, so they stop sooner than the final images.
_TOLERANCE, _SWEEPS = 6e-3, 16


@dataclass(frozen=True)
class LinkTrial:
    link: Link
    #: For each member, the misfits of about independent groups: with the link, and alone.
    together: list[Array]
    alone: list[Array]
    #: What the misfits are of.
    test: str


class _SearchOf(Search):
    def __init__(self, score: Callable[[float], Array], guess: float, stride: float, reach: tuple[int, int]) -> None:
        super().__init__(guess, stride, reach)
        self._score = score

    def score(self, value: float) -> Array:
        tick("tuning")
        return self._score(value)


def _searched(
    score: Callable[[float, float | None], list[Array]], weight: float, alone: list[Array], *, is_in_time: bool
) -> tuple[float, float | None]:
    """The link's weight and `in_time`, from the weight that suits one member. `score` gives each member's misfits."""

    def of_channels(value: float) -> Array:
        """A clear channel that loses by the link is solved alone, so it need not hold back the faint ones. If all
        lose, the one that loses least shows the way."""
        losses = np.array([one.sum() - other.sum() for one, other in zip(score(value, None), alone, strict=True)])
        least, *others = np.sort(losses)
        return np.array([sum(one.sum() for one in alone) + least + np.minimum(others, 0).sum()])

    def of_frames(in_space: float, in_time: float) -> Array:
        return np.concatenate(score(in_space, in_time / in_space))

    if not is_in_time:
        return _SearchOf(of_channels, _OF_CHANNELS * weight, 1.5, (-3, 4)).best()[0], None
    first = _IN_SPACE * weight
    in_time = _SearchOf(partial(of_frames, first), _IN_TIME * weight, 2.5, (-4, 0)).best((-1, 1))[0]
    in_space = _SearchOf(partial(of_frames, in_time=in_time), first, 1.8, (-2, 3)).best()[0]
    return in_space, in_time / in_space


def _middle(count: int) -> slice:
    return slice(first := max(0, (count - _SEARCHED) // 2), first + _SEARCHED)


def by_views(surveys: Sequence[Survey], plans: Sequence[Plan], start: Link, *, is_tuned: bool) -> LinkTrial:
    """Every member leaves out the same places among its views, so that a repeated angle stays unseen."""
    plan, callback = start.plan, surveys[0].callback
    is_block = any(one.recipe.couples_slices for one in plans)
    holdouts = [one.holdout(plan, is_block=is_block, is_of_series=True) for one in surveys]

    def misfits(images: Iterable[Array], some: slice = slice(None)) -> list[Array]:
        pairs = zip(holdouts[some], images, start.scales[some], strict=True)
        return [holdout.misfits(holdout.predicted(image)) / scale**2 for holdout, image, scale in pairs]

    def solver(some: slice) -> Callable[[float, float | None], Array]:
        problems = [(one.operator, one.stack, one.known) for one in holdouts[some]]
        method = sweeping(plan, problems, start.scales[some], surveys[0].threads, _TOLERANCE)
        method.at_limit = "enough"

        def solve(weight: float, in_time: float | None) -> Array:
            method.reweigh(weight, in_time)
            images = run(method, _SWEEPS, callback).x
            return np.asarray(images * np.reshape(start.scales[some], (-1, *[1] * (images.ndim - 1))), images.dtype)

        return solve

    weight, in_time = plan.weight or 0.0, start.in_time
    alone = misfits([_alone(*pair) for pair in zip(plans, holdouts, strict=True)])
    if not is_tuned:
        solve = solver(some := _middle(len(holdouts)))
        weight, in_time = _searched(
            lambda *weights: misfits(solve(*weights), some), weight, alone[some], is_in_time=in_time is not None
        )
    link, images = replace(start, in_time=in_time).with_plan(weight=weight), solver(slice(None))(weight, in_time)
    together = misfits(images)
    if all(one.operator.fast is not None for one in holdouts) and surveys[0].has_noise_sample:
        learned = link.with_plan(passes=1)
        refined = misfits([_finished(learned.plan, *pair) for pair in zip(holdouts, images, strict=True)])
        if is_clearly_less(np.concatenate(refined), np.concatenate(together)):
            link, together = learned, refined
    return LinkTrial(link, together, alone, f"{sum(len(one.unseen) for one in holdouts)} held-out views")


def _finished(plan: Plan, holdout: Holdout, images: Array) -> Array:
    data = holdout.operator.from_stack(holdout.stack, True)
    return Solver(replace(plan, margin=0), holdout.operator).finished(images, data, holdout.threads, holdout.known)


def _alone(plan: Plan, holdout: Holdout) -> Array:
    tick("tuning")
    by_sweeps = {fast: slow for slow, fast in IN_THE_IMAGE.items()}
    method = by_sweeps.get(plan.method, plan.method) if plan.margin else plan.method
    solver = Solver(replace(plan, method=method, margin=0), holdout.operator)
    return solver.solve(holdout.stack, holdout.threads, None, holdout.known).x


def on_tiles(surveys: Sequence[Survey], plans: Sequence[Plan], start: Link, *, is_tuned: bool) -> LinkTrial:
    """On the middle slice of a block, whose neighbours only the members' own plans draw on."""
    first, tiles, alone = TileJudge(surveys[0], plans[0]), list[tuple[Array, Array]](), list[Array]()
    for survey, plan, scale in zip(surveys, plans, start.scales, strict=True):
        judge = first if survey is surveys[0] else TileJudge(survey, plan, first)
        trial, factor = judge.trial(plan), np.float32(judge.unit / first.unit / scale)
        middle = len(trial.tiles.images) // 2
        tiles.append((factor * trial.tiles.images[middle], factor * trial.tiles.noise[middle]))
        alone.append(factor**2 * trial.residuals.of_slice(middle).misfits(plan.restored))
    problem, unit = first.trial(start.plan).problem, first.weight_unit(start.plan)

    def residuals(weight: float, in_time: float | None, some: slice = slice(None)) -> Residuals:
        images, noise = map(np.stack, zip(*tiles[some], strict=True))
        return TilePairs(images, noise, surveys[0].threads).residuals(
            linked(replace(problem, weight=weight / unit), in_time)
        )

    def score(weight: float, in_time: float | None) -> list[Array]:
        found = residuals(weight, in_time, _middle(len(tiles)))
        return [found.of_slice(place).misfits() for place in range(len(found.fitted))]

    weight, in_time = start.plan.weight or 0.0, start.in_time
    if not is_tuned:
        weight, in_time = _searched(score, weight, alone[_middle(len(tiles))], is_in_time=in_time is not None)
    found = residuals(weight, in_time)
    # What a clear channel could take back would be noise in a faint one.
    restored = found.restored() if in_time is not None and plans[0].restored else ()
    link = replace(start, in_time=in_time).with_plan(weight=weight, restored=restored)
    together = [found.of_slice(place).misfits(restored) for place in range(len(tiles))]
    return LinkTrial(link, together, alone, "two halves of the views")
