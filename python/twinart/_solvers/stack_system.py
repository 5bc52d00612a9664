"""The problem as the fast transforms take it: a stack in float32, of moderate size."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._support import checks as check
from .._support.memory import require_memory
from .._support.parallel import in_parallel
from .._support.types import Array, Box
from .loop import Method
from .row_blocks import RowBlocks, Stack
from .shading import Shading
from .system import Members
from .weights import Weights

#: Slices of a stack that are projected at a time, so that the residual takes little memory.
_PROJECTED = 16
#: Gridding takes them one by one, so it loses nothing by fewer.
_GRIDDED = 4


def _add_and_subtract(first: Array, second: Array) -> None:
    """In place, and a few rows at a time, which stay in the cache."""
    for rows in (slice(top, top + 64) for top in range(0, len(first), 64)):
        first[rows], second[rows] = first[rows] + second[rows], first[rows] - second[rows]


class StackSystem(Members):
    """An image that it back-projects is the solution over `unit`.

    If it is `quick`, fans and cones are projected on tiles. With a `box`, the rest of an image may be left zero. If
    it `is_part` of a cone, it keeps FDK's `Shading`. With `weights`, the data is evened out and a residual is weighted.
    """

    def __init__(
        self,
        operator: Operator,
        b: Stack,
        threads: int,
        *,
        images_per_member: int,
        quick: bool = False,
        box: Box | None = None,
        is_part: bool = False,
        weights: Weights | None = None,
    ) -> None:
        if (fast := operator.fast) is None or operator.pixel_size is None:
            raise ValueError(
                "the fast methods need a ParallelBeam, a FanBeam or another geometry with a formula for FBP"
            )
        stack = b.row(b.shape[1] // 2) if isinstance(b, RowBlocks) else operator.as_stack("the sinogram", b)[0]
        super().__init__(operator, stack if isinstance(b, RowBlocks) else b, threads)
        require_memory(
            "the solver",
            4 * (len(self) * images_per_member * self.shape[1] + 2 * stack.size),
            "; solve fewer slices at a time, as a lower --memory does",
        )
        if not math.isfinite(size := check.magnitude(stack)):
            check.finite("the sinogram", stack)
        # A power of two changes no digit, so a slice does not depend on its slab.
        exponent = 0 if 1e-4 < size < 1e4 else math.frexp(size)[1]

        def scaled(values: Array) -> Array:
            return np.ascontiguousarray(np.ldexp(values, -exponent) if exponent else values, np.float32)

        self.unit, self.quick = math.ldexp(1, exponent - 1) * 2 / operator.pixel_size, quick
        self.fast = fast.tiles.within(box) if box and fast.tiles else fast
        self._stack = b.changed(scaled) if isinstance(b, RowBlocks) else scaled(stack)
        self._exponent = exponent
        self.weights = weights and self._scaled(weights)
        self._shading = Shading.of(operator) if is_part else None
        #: Back-projections that are done with. The next go into them, as fresh memory is slow to get.
        self.spare: list[Array] = []

    def _scaled(self, weights: Weights) -> Weights:
        powers = (self._exponent, -self._exponent)
        return replace(weights, photons=tuple(map(math.ldexp, weights.photons, powers)))

    def weighted(self, weights: Weights | None) -> StackSystem:
        other = copy(self)
        other.weights = weights and self._scaled(weights)
        return other

    def effect_of_weights(self) -> tuple[float, float]:
        """Of the middle row's rays through the object: the share of their noise that is kept, and their mean weight."""
        stack, row = self._stack, self._stack.shape[1] // 2
        block = stack.row(row) if isinstance(stack, RowBlocks) else stack[:, row : row + 1]
        weights = (
            np.minimum(self.weights.of(self.operator, block, slice(row, row + 1)), 1) if self.weights else block**0
        )
        weights, masses = weights[..., 1:-1], np.abs(block[..., 1:-1], dtype=np.float64)
        noise = masses * np.diff(block, 2) ** 2
        return math.sqrt(np.sum(weights**2 * noise) / (noise.sum() or 1)), float(
            np.sum(weights * masses) / (masses.sum() or 1)
        )

    @property
    def height(self) -> int:
        """The slices of a stack that are worked on at a time."""
        return _GRIDDED * self.threads if self.fast.is_gridded else max(_PROJECTED, self.threads)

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
        """The filtered back-projection of the data, less the projection of any images. `with_noise` adds the same
        with every other view negated. `rows` picks slices of a stack, and the images are then those alone."""
        found = self._back_projected(images, [None, self._signs] if with_noise else [None], window, gain, rows, project)
        if self._shading and images is None:
            self._shading.of_fdk = self._shading.within(found[0])
        elif self._shading and images is not None:
            self._shading.hold(found[0], images)
        return found

    def noise_of(self, images: Array) -> Array:
        """The second of those alone."""
        return self._back_projected(images, [self._signs], "ramp", None, slice(None), None)[0]

    @property
    def _signs(self) -> Array:
        return np.where(self.operator.subsets.half(), 1, -1)

    def _back_projected(
        self,
        images: Array | None,
        signs: list[Array | None],
        window: str,
        gain: Callable[[Array], Array] | None,
        rows: slice,
        project: Callable[[Array], Array] | None,
    ) -> list[Array]:
        fast, threads = self.fast, self.threads
        if isinstance(self._stack, RowBlocks):
            return self._of_blocks(self._stack, images, signs, window, gain)
        stack = self._stack[:, rows]

        def of_slices(some: slice) -> list[Array]:
            places = range(self._stack.shape[1])[rows][some]
            projected = None if images is None else (project or self.project)(images[some])
            left = self._left(stack[:, some], projected, slice(places.start, places.stop))
            if len(signs) == 1 or not (self.quick and fast.is_gridded):
                return [fast.reconstruct(left, threads, window, view_signs, gain) for view_signs in signs]
            # Gridding passes over views that count for nothing, so each is spread only once.
            even, odd = (fast.reconstruct(left, threads, window, self._signs == one, gain) for one in (1, -1))
            in_parallel(lambda k: _add_and_subtract(even[k], odd[k]), range(len(even)), threads)
            return [even, odd]

        height = self.height
        if images is None or self.operator.slicing.is_volume or len(images) <= height:
            return of_slices(slice(None))
        found = [self.spare.pop() if self.spare else np.empty_like(images) for _ in signs]
        for some in (slice(first, first + height) for first in range(0, len(images), height)):
            for whole, part in zip(found, of_slices(some), strict=True):
                in_parallel(lambda pair: np.copyto(*pair), list(zip(whole[some], part, strict=True)), threads)
        return found

    def _left(self, block: Array, projected: Array | None, rows: slice) -> Array:
        """What is back-projected of some rows of the data. It may take the place of `projected`."""
        left = block if projected is None else np.subtract(block, projected, out=projected)
        if (weights := self.weights) is None:
            return left
        result = np.empty_like(block) if projected is None else left

        def weigh(row: int) -> None:
            one_row, first = np.s_[:, row : row + 1], rows.start + row
            place = self.operator, block[one_row], slice(first, first + 1)
            result[one_row] = (
                weights.evened(*place) if projected is None else left[one_row] * np.minimum(weights.of(*place), 1)
            )

        in_parallel(weigh, range(block.shape[1]), self.threads, size=block[:, 0].size)
        return result

    def _of_blocks(
        self,
        blocks: RowBlocks,
        images: Array | None,
        signs: list[Array | None],
        window: str,
        gain: Callable[[Array], Array] | None,
    ) -> list[Array]:
        if (tiles := self.fast.tiles) is None:
            raise ValueError("only a cone with a flat detector can be read a few rows at a time")
        found = [np.zeros(self.operator.image_shape, np.float32) for _ in signs]
        for rows, block in blocks:
            places, filled = slice(rows.start, rows.stop), blocks.fill(block)
            projected = None if images is None else tiles.project_rows(images, rows, self.threads)
            left = self._left(filled, projected, places)
            if filled is not block:
                self._shading = None  # Bridged gaps leave a shading that the later rounds must mend.
                left = left if images is None else blocks.fill(np.where(np.isnan(block), block, left))
            for volume, view_signs in zip(found, signs, strict=True):
                tiles.add_rows(left, rows.start, volume, self.threads, window, view_signs, gain)
        return found

    def project(self, images: Array) -> Array:
        if not self.quick or self.fast.tiles is None:
            return self.fast.project(images, self.threads)
        rows = self._stack.shape[1] if self.operator.slicing.is_volume else len(images)
        return self.fast.tiles.project_rows(images, range(rows), self.threads)

    def images_of(self, solutions: Array) -> Array:
        """A copy of some pictures in the user's unit, as the transforms take them."""
        return np.divide(solutions, np.float64(self.unit), out=np.empty(solutions.shape, np.float32))

    def solutions(self, images: Array) -> Array:
        """[member, pixel] in the user's unit, from images as the transforms give them. It may share their memory."""
        members = images.reshape(len(self), -1)
        if 1e-20 < self.unit < 1e20:
            return members if self.unit == 1 else np.asarray(members * self.result_dtype.type(self.unit))
        return np.asarray(members.astype(np.float64) * self.unit)


class StackMethod(Method[StackSystem]):
    """One that makes all its slices as one block, which becomes the result with no copy."""

    images: Array

    def iterates(self, member: int) -> list[Array]:
        return [self.system.solutions(self.images)[member].copy()]

    def solution(self, *, best: bool) -> tuple[Array, None]:
        members = self.system.solutions(self.images)
        return self.system.arrange([members if best else members.copy()]), None
