"""The learned prior: a small network corrects a total-variation image, the *pilot*, from what that leaves of the data.

Each pass projects the image, back-projects the residual, and runs the network on both. So every pass after the first is
also a step back to the data. `training/` makes the weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .. import _core
from .._operators import Operator
from .._operators.transforms.fast import FastTransforms, round_trip
from .._support import checks as check
from .._support.parallel import in_parallel
from .._support.types import Array, Bounds, Box, EachBounds
from . import fast_tv, restoration
from .box import confine, envelope
from .in_a_box import system_for
from .row_blocks import Stack
from .stack_system import StackSystem
from .weights import Weights

NAME = "learned"
#: A ramp levels off at the frequency where neighbouring views' lines through the spectrum are this many samples apart.
_PARTED = 1 / 0.6
#: Independent slices that are worked on at a time, so that their evidence takes little memory.
_AT_ONCE = 8


@cache
def network() -> _core.Network:
    return _core.Network(None)


@dataclass(frozen=True)
class Evidence:
    """[slice, row, column], in the unit of the fast transforms."""

    images: Array
    #: The residual's back-projection; and the same with every other view negated, which leaves its noise.
    missed: Array
    noise: Array
    density: float
    across_slices: bool
    #: Whether the images are the network's own.
    is_refined: bool = False

    def flat(self) -> tuple[list[Array], tuple[int, ...], float, bool]:
        """As the crate takes it."""
        shape = self.images.shape if self.across_slices else (1, *self.images.shape[1:])
        arrays = [np.ravel(one) for one in (self.images, self.missed, self.noise)]
        return arrays, shape, self.density, self.is_refined

    def refined(self, bounds: Bounds, threads: int) -> Array:
        images = network().refine(self.flat(), threads).reshape(self.images.shape)
        return np.asarray(np.clip(images, *check.interval(bounds), out=images))


def levelling(fast: FastTransforms, frequencies: Array) -> Array:
    """What the ramp is multiplied by. Without it, few views would back-project to many times what they miss."""
    return np.asarray(1 / np.hypot(1, np.pi * frequencies / (_PARTED * fast.density_in_arc)))


def evidence_of(
    system: StackSystem, images: Array, rows: slice, *, by_sweeps: bool, across_slices: bool, is_refined: bool
) -> Evidence:
    """For some slices of a stack, or all of a cone's. The projector is the one that made the pilot."""
    fast, operator = system.fast, system.operator

    def exactly(some: Array) -> Array:
        return operator.project(some, system.threads) / np.float32(operator.pixel_size or 1)

    missed, noise = system.back_projections(
        images[rows], with_noise=True, gain=partial(levelling, fast), rows=rows, project=exactly if by_sweeps else None
    )
    return Evidence(images[rows], missed, noise, fast.density, across_slices, is_refined)


def _restore(system: StackSystem, evidence: Evidence, refined: Array, least: tuple[float, ...]) -> None:
    """The least error dims faint features and noisy textures, so they get contrast back, in place.

    With few views most of the network's correction lies outside the data, which then has little to add.
    """
    import scipy.fft

    fast, (rows, columns) = system.fast, (np.arange(count) / (2 * count) for count in refined.shape[1:])
    blur, gain = restoration.taps_of(partial(round_trip, fast), fast.cutoff), partial(levelling, fast)
    # Slight levelling is undone by a filter along each axis, and the rest in the spectrum.
    sharpening = (
        restoration.taps_of(lambda frequencies: 1 / gain(frequencies), 0.5) if fast.density >= fast_tv.DENSE else None
    )
    gains = 1.0 if sharpening or not least else np.float32(gain(np.hypot(rows[:, None], columns)))

    def restore(k: int) -> None:
        image, missed, noise = refined[k], evidence.missed[k], evidence.noise[k]
        if fast.density >= fast_tv.DENSE:
            image += restoration.refitted(image, missed - (image - evidence.images[k]), noise)
        elif least:
            missed, noise = (scipy.fft.idctn(scipy.fft.dctn(one) / gains) for one in (missed, noise))
        if least:
            image += restoration.given_back(image, missed, noise, least, (evidence.images[k], blur), sharpening)

    in_parallel(restore, range(len(refined)), system.threads)


def refine(
    operator: Operator,
    data: Stack,
    pilot: Array,
    bounds: EachBounds,
    passes: int,
    threads: int,
    *,
    by_sweeps: bool,
    across_slices: bool,
    restored: tuple[float, ...],
    quick: bool,
    box: Box | None,
    is_part: bool,
    weights: Weights | None,
) -> Array:
    """The images after some passes, in the user's unit and shaped as the pilot is. `restored` is as in `Plan`."""
    system = system_for(operator, data, threads, 5, quick, box, is_part, weights)
    images, is_volume = system.images_of(pilot.reshape(-1, *operator.picture_shape)), operator.slicing.is_volume
    limits = fast_tv.in_units_of(system, 0, bounds)[1]
    kind = {"by_sweeps": by_sweeps, "across_slices": across_slices or is_volume}
    height = len(images) if kind["across_slices"] else max(_AT_ONCE, threads)
    for rows in (slice(None) if is_volume else slice(first, first + height) for first in range(0, len(images), height)):
        for number in range(passes):
            evidence = evidence_of(system, images, rows, is_refined=number > 0, **kind)
            refined = evidence.refined(limits, threads)
            if number == passes - 1:
                _restore(system, evidence, refined, restored)
            confine(refined, bounds, system.unit, rows)
            images[rows] = refined
            del evidence, refined
    solutions = np.asarray(system.solutions(images).reshape(pilot.shape), pilot.dtype)
    return np.asarray(np.clip(solutions, *envelope(bounds), out=solutions))
