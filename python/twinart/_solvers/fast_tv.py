"""Total variation for dense scans, solved in the image. docs/mathematics.md derives it.

Each round takes the filtered back-projection of the residual, and minimises with AᵀA replaced by a filter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._operators import Operator
from .._operators.transforms.fast import FastTransforms
from .._support import checks as check
from .._support.types import Array, Bounds
from . import restoration
from .loop import Callback, run
from .recipe import Recipe
from .result import Result
from .stack_system import StackMethod, StackSystem

_IMAGES = 5
#: In cycles per pixel, where the filters are tabulated.
_FREQUENCIES = np.linspace(0, 0.75, 193)
#: AᵀA grows without end towards frequency zero. Levelling it off here keeps the prior's reach within a tile's margin.
_LOWEST = 0.02
#: Past the cutoff nothing is measured, and the image is only held near the last one, by this share of the filter.
_RIDGE = 0.1
#: ADMM's penalty and steps: in the rounds that only prepare the next residual, and in the last.
_PENALTY, ROUGH_STEPS, STEPS = 3.0, 5, 12
#: From this many directions for each pixel of width, filtered back-projection has few streaks.
DENSE = 0.65
#: Slices that are projected at a time, so that the residual takes little memory.
_PROJECTED = 16


@dataclass(frozen=True)
class ImageProblem:
    """The minimisation of one round, with the pixel as the unit of length."""

    fast: FastTransforms
    weight: float
    bounds: Bounds
    across_slices: bool

    def blur(self, frequencies: Array) -> Array:
        """What projection and then filtered back-projection keep of these frequencies."""
        within = np.minimum(frequencies, self.fast.cutoff)
        return np.asarray(self.fast.resolution(within) * np.sinc(within) * (frequencies <= self.fast.cutoff))

    def solve(self, start: Array | None, update: Array, steps: int, threads: int) -> Array:
        """From the last images [slice, row, column], if there are any, and their residual's back-projection."""
        fast, within = self.fast, np.minimum(_FREQUENCIES, self.fast.cutoff)
        is_measured = np.clip((fast.cutoff - _FREQUENCIES) / 0.04 + 0.5, 0, 1)
        gradient = np.sinc(within) / np.hypot(_FREQUENCIES, _LOWEST)
        normal = gradient * np.sinc(within) * (is_measured + _RIDGE * (1 - is_measured))
        gradient *= (is_measured + 0.3 * _RIDGE * (1 - is_measured)) / fast.resolution(within)
        if start is not None:
            # Where the views' lines through the spectrum lie apart, AᵀA is above its mean on them, and a full step
            # would overshoot.
            normal *= np.maximum(1, 0.3 * np.pi * within / fast.cutoff / fast.density)
        images = _core.image_space_tv(
            None if start is None else start.ravel(),
            update.ravel(),
            update.shape if self.across_slices else (1, *update.shape[1:]),
            [normal.tolist(), gradient.tolist()],
            (self.weight / fast.normal_gain, _PENALTY, steps),
            _core.Settings(1, 0, *check.interval(self.bounds)),
            threads,
        )
        return images.reshape(update.shape)


def in_units_of(system: StackSystem, weight: float, bounds: Bounds) -> tuple[float, Bounds]:
    """A user's weight and bounds, for the images that the fast transforms give."""
    low, high = check.interval(bounds)
    return weight / weight_unit(system), (low / system.unit, high / system.unit)


def weight_unit(system: StackSystem) -> float:
    pixel = system.operator.pixel_size or 1.0
    return system.unit * pixel * pixel


def residual(system: StackSystem, images: Array, rows: slice = slice(None)) -> Array:
    """b − A x for some rows of the stack, which must be all of a cone's."""
    projected = system.fast.project(images[rows], system.threads)
    return np.asarray(np.subtract(system.stack[:, rows], projected, out=projected))


def usual_rounds(fast: FastTransforms) -> int:
    """Streaks take more rounds to go. Only parallel beams have a projection that costs little."""
    return (3 if fast.has_fast_projection else 2) + (0 if fast.density >= DENSE else 2 if fast.density > 0.3 else 10)


class FastTv(StackMethod):
    name = "fast-tv"
    at_limit = "rounds done"
    across_slices = False

    def __init__(
        self, system: StackSystem, bounds: Bounds, weight: float, rounds: int, restored: tuple[float, ...]
    ) -> None:
        super().__init__(system)
        self._is_volume = system.operator.slicing.is_volume
        couples = self.across_slices or self._is_volume
        self._problem = ImageProblem(system.fast, *in_units_of(system, weight, bounds), couples)
        self._restored = restored
        self._rounds = rounds

    def step(self, active: list[int]) -> None:
        system, number = self.system, self.records[0].iterations
        start, is_last = None if number == 1 else self.images, number == self._rounds
        update, noise = self._back_projections(start, is_last and bool(self._restored))
        self.images = self._problem.solve(start, update, STEPS if is_last else ROUGH_STEPS, system.threads)
        if noise is not None:
            self._restore(start, update, noise)
        for record in self.records:
            record.sweeps += 0.5 if start is None else 1

    def _back_projections(self, start: Array | None, with_noise: bool) -> tuple[Array, Array | None]:
        """Of the residual; and if asked, of that with every other view negated."""
        system, rows = self.system, self.system.stack.shape[1]
        signs = [None, *([np.where(system.operator.subsets.half(), 1, -1)] if with_noise else [])]
        if start is None or self._is_volume:
            left = system.stack if start is None else residual(system, start)
            found = [system.fast.reconstruct(left, system.threads, signs=own) for own in signs]
        else:
            found, height = [np.empty_like(start) for _ in signs], max(_PROJECTED, system.threads)
            for some in (slice(first, first + height) for first in range(0, rows, height)):
                left = residual(system, start, some)
                for images, own in zip(found, signs, strict=True):
                    images[some] = system.fast.reconstruct(left, system.threads, signs=own)
        return found[0], found[1] if with_noise else None

    def _restore(self, start: Array | None, update: Array, noise: Array) -> None:
        images, limits = self.images, check.interval(self._problem.bounds)
        blur = restoration.filtered_by(self._problem.blur, images.shape[1:], len(self._restored))

        def restore(k: int) -> None:
            change = images[k] if start is None else images[k] - start[k]
            given = restoration.given_back(images[k], update[k], noise[k], self._restored, (change, blur))
            np.clip(images[k] + given, *limits, out=images[k])

        restoration.in_parallel(restore, len(images), self.system.threads)

    @classmethod
    def solve(
        cls,
        A: Operator,
        b: Array,
        limit: int,
        *,
        threads: int,
        callback: Callback,
        bounds: Bounds,
        weight: float,
        restored: tuple[float, ...],
    ) -> Result:
        system = StackSystem(A, b, threads, images_per_member=_IMAGES)
        rounds = min(limit, usual_rounds(system.fast))
        return run(cls(system, bounds, weight, rounds, restored), rounds, callback)


class FastTv3d(FastTv):
    name = "fast-tv3d"
    across_slices = True


RECIPE = Recipe(
    name=FastTv.name,
    solve=FastTv.solve,
    limit=20,
    options=("bounds", "weight", "restored"),
    images=_IMAGES,
    is_fast=True,
    needs_grid=True,
)
RECIPE_3D = replace(RECIPE, name=FastTv3d.name, solve=FastTv3d.solve, couples_slices=True)
