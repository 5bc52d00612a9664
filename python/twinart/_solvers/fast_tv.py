"""Total variation for dense scans, solved in the image. docs/mathematics.md derives it.

Each round takes the filtered back-projection of the residual, and minimises with AᵀA replaced by a filter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._operators import Operator
from .._operators.transforms.fast import FastTransforms, round_trip
from .._support import checks as check
from .._support.parallel import in_parallel
from .._support.types import Array, Bounds, Box, EachBounds
from . import restoration
from .box import confine, envelope
from .in_a_box import system_for
from .loop import Callback, run
from .recipe import Recipe
from .result import Result
from .row_blocks import Stack
from .stack_system import StackMethod, StackSystem
from .weights import Weights

_IMAGES = 5
#: In cycles per pixel, where the filters are tabulated.
FREQUENCIES = np.linspace(0, 0.75, 193)
#: AᵀA grows without end towards frequency zero. Levelling it off here keeps the prior's reach within a tile's margin.
_LOWEST = 0.02
#: Past the cutoff nothing is measured, and the image is only held near the last one, by this share of the filter.
_RIDGE = 0.1
#: ADMM's penalty and steps: in the rounds that only prepare the next residual, and in the last.
PENALTY, ROUGH_STEPS, STEPS = 3.0, 5, 12
#: From this many directions for each pixel of width, filtered back-projection has few streaks.
DENSE = 0.65
#: The same steps, where few will do. That holds for textured objects, and not for wide, even ones with a strong prior.
BRIEF_STEPS = (3, 6)


@dataclass(frozen=True)
class ImageProblem:
    """The minimisation of one round, with the pixel as the unit of length."""

    fast: FastTransforms
    weight: float
    bounds: Bounds
    across_slices: bool
    #: Whether it takes so few steps that smaller tiles will do.
    is_brief: bool = False
    #: If the slices are frames in time: the weight of their differences, over that of the variation.
    in_time: float | None = None

    def blur(self, frequencies: Array) -> Array:
        return round_trip(self.fast, frequencies)

    def filters(self, *, is_first: bool) -> tuple[Array, Array]:
        """At the `FREQUENCIES`: what stands for AᵀA, and what turns a back-projection into the gradient."""
        fast, within = self.fast, np.minimum(FREQUENCIES, self.fast.cutoff)
        is_measured = np.clip((fast.cutoff - FREQUENCIES) / 0.04 + 0.5, 0, 1)
        gradient = np.sinc(within) / np.hypot(FREQUENCIES, _LOWEST)
        normal = gradient * np.sinc(within) * (is_measured + _RIDGE * (1 - is_measured))
        gradient *= (is_measured + 0.3 * _RIDGE * (1 - is_measured)) / fast.resolution(within)
        if not is_first:
            # Where the views' lines through the spectrum lie apart, AᵀA is above its mean on them, and a full step
            # would overshoot.
            normal *= np.maximum(1, 0.3 * np.pi * within / fast.cutoff / fast.density)
        return normal, gradient

    def solve(self, start: Array | None, update: Array, steps: int, threads: int) -> Array:
        """From the last images [slice, row, column], if there are any, and their residual's back-projection."""
        weight = self.weight / self.fast.normal_gain
        in_time = self.in_time and max(1e-30, self.in_time * weight)
        images = _core.image_space_tv(
            None if start is None else start.ravel(),
            update.ravel(),
            update.shape if self.across_slices else (1, *update.shape[1:]),
            [one.tolist() for one in self.filters(is_first=start is None)],
            (weight, PENALTY, steps, self.is_brief, in_time),
            _core.Settings(1, 0, *check.interval(self.bounds)),
            threads,
        )
        return images.reshape(update.shape)

    def restore(
        self, images: Array, start: Array | None, update: Array, noise: Array, least: tuple[float, ...], threads: int
    ) -> None:
        """Gives faint structure back to what `solve` gave, in place."""
        blur, limits = restoration.taps_of(self.blur, self.fast.cutoff), check.interval(self.bounds)

        def restore(k: int) -> None:
            earlier = (None if start is None else start[k], blur)
            images[k] += restoration.given_back(images[k], update[k], noise[k], least, earlier)
            np.clip(images[k], *limits, out=images[k])

        in_parallel(restore, range(len(images)), threads)


def in_units_of(system: StackSystem, weight: float, bounds: EachBounds) -> tuple[float, Bounds]:
    """A user's weight and bounds, for the images that the fast transforms give."""
    low, high = envelope(bounds)
    return weight / weight_unit(system), (low / system.unit, high / system.unit)


def weight_unit(system: StackSystem) -> float:
    pixel = system.operator.pixel_size or 1.0
    return system.unit * pixel * pixel * (system.weights.unit if system.weights else 1)


def usual_rounds(fast: FastTransforms, quick: bool) -> int:
    """Streaks take more rounds to go. Only parallel beams have an exact projection that costs little."""
    if fast.density >= DENSE:
        return 3 if fast.is_gridded and not quick else 2
    return (3 if fast.is_gridded else 2) + (2 if fast.density > 0.3 else 10)


def usual_steps(fast: FastTransforms, brief: bool, rounds: int) -> list[int]:
    """For each round."""
    rough, last = BRIEF_STEPS if brief and rounds > 1 and fast.density >= DENSE else (ROUGH_STEPS, STEPS)
    return [*[rough] * (rounds - 1), last]


class FastTv(StackMethod):
    name = "fast-tv"
    at_limit = "rounds done"
    across_slices = False

    def __init__(
        self, system: StackSystem, bounds: EachBounds, weight: float, steps: list[int], restored: tuple[float, ...]
    ) -> None:
        super().__init__(system)
        couples = self.across_slices or system.operator.slicing.is_volume
        self._restored, self._steps, self._bounds = restored, steps, bounds
        self._problem = ImageProblem(
            system.fast, *in_units_of(system, weight, bounds), couples, self._steps[-1] < STEPS
        )

    def step(self, active: list[int]) -> None:
        system, number = self.system, self.records[0].iterations
        start, restores = None if number == 1 else self.images, number == len(self._steps) and bool(self._restored)
        update, *noise = system.back_projections(start, with_noise=restores)
        self.images = self._problem.solve(start, update, self._steps[number - 1], system.threads)
        if restores:
            self._problem.restore(self.images, start, update, noise[0], self._restored, system.threads)
        confine(self.images, self._bounds, system.unit)
        if number < len(self._steps) and len(system) > system.height:
            system.spare.append(update)
        for record in self.records:
            record.sweeps += 0.5 if start is None else 1

    @classmethod
    def solve(
        cls,
        A: Operator,
        b: Stack,
        limit: int,
        *,
        threads: int,
        callback: Callback,
        bounds: EachBounds,
        weight: float,
        weights: Weights | None,
        restored: tuple[float, ...],
        quick: bool,
        brief: bool,
        box: Box | None,
        is_part: bool,
    ) -> Result:
        """With a box it makes a single round there, as no later one can do without the whole image."""
        system = system_for(A, b, threads, _IMAGES, quick, box, is_part, weights)
        rounds = 1 if box else min(limit, usual_rounds(system.fast, quick))
        return run(cls(system, bounds, weight, usual_steps(system.fast, brief, rounds), restored), rounds, callback)


class FastTv3d(FastTv):
    name = "fast-tv3d"
    across_slices = True


RECIPE = Recipe(
    name=FastTv.name,
    solve=FastTv.solve,
    limit=20,
    options=("bounds", "weight", "weights", "restored", "quick", "brief", "box", "is_part"),
    images=_IMAGES,
    is_fast=True,
    needs_grid=True,
)
RECIPE_3D = replace(RECIPE, name=FastTv3d.name, solve=FastTv3d.solve, couples_slices=True)
