"""A dense scan's problem within a box of the image, where projection and then back-projection are a filter."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._operators import Operator
from .._operators.transforms.fast import FastTransforms, round_trip
from .._support.types import Array, Box
from .row_blocks import Stack
from .stack_system import StackSystem
from .weights import Weights


def by_filter(
    fast: FastTransforms, plain: Array, noise: Array, images: Array, gain: Callable[[Array], Array] | None
) -> list[Array]:
    """As `StackSystem.back_projections` with the noise, from the two of the data alone."""
    import scipy.fft

    rows, columns = (np.arange(count) / (2 * count) for count in images.shape[1:])
    frequencies = np.hypot(rows[:, None], columns)
    blur, factor = np.float32(round_trip(fast, frequencies)), np.float32(gain(frequencies) if gain else 1)
    x, y, d = (scipy.fft.dctn(one, axes=(1, 2)) for one in (images, plain, noise))
    return [scipy.fft.idctn(factor * one, axes=(1, 2)) for one in (y - blur * x, d)]


class BoxSystem(StackSystem):
    """Its images are the box alone. Its solutions are whole, and zero outside the box."""

    def __init__(
        self, operator: Operator, b: Stack, threads: int, images: int, box: Box, weights: Weights | None
    ) -> None:
        super().__init__(operator, b, threads, images_per_member=images, quick=True, box=box, weights=weights)
        self._inside = np.s_[:, slice(*box[0]), slice(*box[1])]

    def back_projections(
        self,
        images: Array | None = None,
        *,
        with_noise: bool = False,
        window: str = "ramp",
        gain: Callable[[Array], Array] | None = None,
        rows: slice = slice(None),
        project: Callable[[Array], Array] | None = None,
    ) -> list[Array]:
        of_whole_slices = partial(super().back_projections, with_noise=with_noise or images is not None, window=window)
        # Gridding makes whole slices, so only a few are made at a time.
        places = range(len(self))[rows]
        runs = [places[k : k + self.height] for k in range(0, len(places), self.height)]
        pieces = [slice(run.start, run.stop) for run in runs] if self.fast.is_gridded else [rows]
        boxes = [[one[self._inside].copy() for one in of_whole_slices(rows=piece)] for piece in pieces]
        found = [np.concatenate(sides) for sides in zip(*boxes, strict=True)]
        return found if images is None else by_filter(self.fast, found[0], found[1], images, gain)[: 1 + with_noise]

    def images_of(self, solutions: Array) -> Array:
        return super().images_of(solutions.reshape(-1, *self.operator.picture_shape)[self._inside])

    def solutions(self, images: Array) -> Array:
        within = super().solutions(images).reshape(images.shape)
        whole = np.zeros((len(within), *self.operator.picture_shape), within.dtype)
        whole[self._inside] = within
        return whole.reshape(len(self), -1)


def system_for(
    operator: Operator,
    b: Stack,
    threads: int,
    images: int,
    quick: bool,
    box: Box | None,
    is_part: bool,
    weights: Weights | None,
) -> StackSystem:
    if box:
        return BoxSystem(operator, b, threads, images, box, weights)
    return StackSystem(operator, b, threads, images_per_member=images, quick=quick, is_part=is_part, weights=weights)
