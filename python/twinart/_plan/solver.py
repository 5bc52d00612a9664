"""A plan at work: from a scan's stack to its images."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._operators import Operator
from .._prepare.gaps import bridged, has_gaps
from .._solvers import fast_tv, learned, least_squares, restoration
from .._solvers.box import confine, envelope
from .._solvers.joining import joined
from .._solvers.loop import Callback
from .._solvers.result import ConvergenceWarning, Result, with_images
from .._solvers.row_blocks import RowBlocks, Stack
from .._solvers.stack_system import StackSystem
from .._solvers.weights import Weights, solved_with_scaled_rows
from .._support import checks as check
from .._support.memory import free_memory
from .._support.types import Array, Box
from .known import Known, as_images, centred
from .listed import Listed
from .plan import Plan

#: Gaps are filled anew at most this often, and until that changes the data by less than this share.
_REFILLS, _SETTLED = 4, 0.003
#: Pixels around a box that are solved with it. The prior and the tests for texture are hardly felt further away.
_AROUND = 48
#: More than filtered back-projection interpolates across.
_DARK_ROWS = 2


class Solver:
    """A plan, set up on an operator.

    With `slices`, it is for those of a cone's slices and the `rows` that see them. It then solves all that those rows
    see, so that an object which goes on above or below leaves no bright caps. With a `box`, the image may be left zero
    outside it.
    """

    def __init__(
        self,
        plan: Plan,
        operator: Operator,
        slices: Array | None = None,
        rows: Array | None = None,
        box: Box | None = None,
    ) -> None:
        self._plan, self._recipe, self._order = plan, plan.recipe, operator.subsets.sweep_order()
        #: The operator to solve with: views sorted, on the widened grid.
        self.grid, self._extension = operator.select(self._order).widened(
            plan.margin, extend=not self._recipe.fills_gaps, keep_grid=self._recipe.is_fast
        )
        self._shape = operator.image_shape[-2:]
        #: The slice that the grid starts with.
        self.first = 0
        # A named method stays as it was released, and sweeps solve all that the rows see.
        is_cut = slices is not None and operator.slicing.is_volume and len(slices) < operator.image_shape[0]
        self._is_part = is_cut and plan.quick and self._recipe.is_fast
        if slices is not None:
            is_local = self._recipe.is_direct or self._recipe.is_fast
            extension = "none" if is_local else "inside" if plan.options.pad is False else "all"
            seen_by = operator.slicing.rows_for(slices) if rows is None else rows
            self.grid, self.first = self.grid.slicing.part(slices, seen_by, extension)
        #: What it solves of each picture, or None for all.
        self.box = box and self._solved_for(box)

    def _solved_for(self, box: Box) -> Box | None:
        """None where the method needs the whole image, or would gain little by less."""
        fast, size = self.grid.fast, self._shape[-1]
        if "box" not in self._recipe.options or fast is None or self._recipe.is_direct:
            return box if "box" in self._recipe.options else None
        wider = tuple((max(0, first - _AROUND), min(size, end + _AROUND)) for first, end in box)
        is_small = math.prod(end - first for first, end in wider) <= size**2 / 4
        return wider if is_small and self._plan.quick and fast.density >= fast_tv.DENSE else None

    def data(self, stack: Array) -> Array:
        """A scan's stack in the order of `grid`. Over any added columns the views fade as a disc's shadow does."""
        dtype = np.dtype(self._plan.options.dtype)
        is_exact = self._plan.method == least_squares.RECIPE.name or self._plan.tikhonov is not None
        if is_exact and not self.grid.subsets.has_views:
            dtype = check.DOUBLE  # Rounding would add noise, which an exact solution magnifies.
        data = check.cast("the sinogram", stack if np.all(np.diff(self._order) == 1) else stack[self._order], dtype)
        if not any(self._extension):
            return data
        before, after = (np.sqrt(np.arange(count, dtype=dtype) / max(count, 1)) for count in self._extension)
        return np.concatenate([data[..., :1] * before, data, data[..., -1:] * after[::-1]], axis=-1)

    def on_grid(self, known: Known) -> Known:
        """From the scan's operator to `grid`. A second time it changes nothing."""
        grid, widths = self.grid, ((0, 0), (0, 0), self._extension)
        if grid.slicing.is_volume:
            known = known.for_slices(self.first + np.arange(grid.image_shape[0]))
        known = known.changed(partial(centred, shape=grid.image_shape[-2:]))
        weights = known.weights and known.weights.changed(lambda stack: np.pad(stack[self._order], widths, "edge"))
        return replace(known, weights=weights)

    def system(self, stack: Stack, threads: int, known: Known | None = None, *, to_solve: bool = False) -> StackSystem:
        """For the fast transforms, with any gaps `completed`."""
        data = stack.changed(self.data) if isinstance(stack, RowBlocks) else self.completed(stack, threads)
        data = data if isinstance(data, RowBlocks) else self.grid.from_stack(data, True)
        weights = self.on_grid(known or Known()).weights_for(self._plan)
        kind: dict[str, Any] = {"quick": self._plan.quick, "is_part": self._is_part and to_solve, "weights": weights}
        return StackSystem(self.grid, data, threads, images_per_member=6, **kind)

    def completed(self, stack: Array, threads: int) -> Array:
        """As `data`, for tuning on a stack with gaps. A first image fills them, at a weight that suits the noise."""
        if not self.grid.subsets.has_views or not has_gaps(stack):
            return self.data(stack)
        first, guess = copy(self), self.grid.subsets.noise_in_image(self.data(bridged(stack)))
        first._plan = replace(self._plan, weight=self._plan.weight or guess, passes=0, restored=())
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return self._around_the_gaps(
                stack, lambda filled: first._solved(filled, threads, None, True, Known()), threads
            )[1]

    def bytes_per_image(self) -> int:
        rays, pixels = self.grid.shape
        return int(np.dtype(self._plan.options.dtype).itemsize * (self._recipe.images * pixels + 6 * rays))

    def slab_height(self, threads: int) -> int:
        """What the operator would like, as far as the free memory and the option allow."""
        slicing, fitting = (
            self.grid.slicing,
            min(free_memory() // 3, self._plan.memory) // self.bytes_per_image(),
        )
        height = min(slicing.slab_height(threads), fitting)
        if self._recipe.is_row_action and slicing.sweep_batch:
            return max(1, min(height, slicing.slab_height(threads, sweeps=True)))
        return max(1, height // 16 * 16 or height)

    def solve(
        self,
        stack: Stack,
        threads: int,
        callback: Callback = None,
        known: Known | None = None,
        *,
        is_stack: bool = True,
        crop: bool = True,
    ) -> Result:
        """The stack may have gaps, which are NaN."""
        known, solver = known or Known(), copy(self)
        is_broken = not isinstance(stack, RowBlocks) and self.grid.subsets.has_views and has_gaps(stack)
        if is_broken and known.weights is not None:
            # Sweeps leave a reading of weight 0 out. The fast methods need something in its place.
            is_broken, missing = self._recipe.is_fast or not self._plan.weighs, np.isnan(np.asarray(stack))
            known = replace(known, weights=known.weights.changed(lambda given: np.where(missing, is_broken, given)))
            stack = stack if is_broken else bridged(np.asarray(stack), None, self._order)
        known, solver.box = self.on_grid(known), None if is_broken or known.arrays else self.box
        if isinstance(stack, RowBlocks):
            result = solver._streamed(stack.changed(self.data), threads, callback, known)
        elif is_broken:
            solve = partial(solver._solved, threads=threads, callback=callback, is_stack=is_stack, known=known)
            result = self._around_the_gaps(stack, solve, threads)[0]
        else:
            result = solver._solved(self.data(stack), threads, callback, is_stack, known)
        return self.cropped(result) if crop else result

    def cropped(self, result: Result) -> Result:
        """Without the margin that `grid` has."""
        if self._shape == (wide := self.grid.image_shape[-2:]):
            return result
        rows, columns = (
            slice((count - kept) // 2, (count + kept) // 2) for count, kept in zip(wide, self._shape, strict=True)
        )
        return with_images(result, lambda images: images[..., rows, columns].copy())

    @property
    def can_stream(self) -> bool:
        """Whether it can take a cone's stack as `RowBlocks`."""
        slicing = self.grid.slicing
        is_summed = self._recipe.is_direct and slicing.has_separable_rows
        return slicing.is_volume and (is_summed or self.is_on_tiles)

    @property
    def is_on_tiles(self) -> bool:
        return self._recipe.is_fast and self.grid.fast is not None and self.grid.fast.tiles is not None

    def _streamed(self, blocks: RowBlocks, threads: int, callback: Callback, known: Known) -> Result:
        """Without tiles the method is direct. Each block is then a scan of its own, between rows of zeros."""
        if self.is_on_tiles:
            return self._solved(blocks, threads, callback, True, known)
        results, slices, some = [], np.arange(self.grid.image_shape[0]), copy(self)
        for rows, block in blocks:
            above, below = min(_DARK_ROWS, rows.start), min(_DARK_ROWS, blocks.shape[1] - rows.stop)
            some.grid = self.grid.slicing.part(slices, np.arange(rows.start - above, rows.stop + below), "none")[0]
            padded = np.pad(blocks.fill(block), ((0, 0), (above, below), (0, 0)))
            results.append(some._solved(padded, threads, None, True, replace(known, weights=None)))
            if len(results) > 1:
                np.add(results[0].x, results.pop().x, out=results[0].x)
        return results[0]

    def residual_in_the_middle(self, stack: Stack, images: Array, threads: int) -> Array:
        """[view, column]: the middle row of the data, less the projection of images that are not cropped."""
        grid, row = self.grid, stack.shape[1] // 2
        middle = stack.row(row) if isinstance(stack, RowBlocks) else bridged(stack[:, row : row + 1])
        if grid.slicing.is_volume:
            grid = grid.slicing.part(np.arange(len(images)), np.array([row]), "none")[0]
        else:
            images = np.take(images, [row], grid.slice_axis)
        data = self.data(middle)
        return np.asarray(data - grid.project(images, threads).reshape(data.shape))[:, 0]

    def _around_the_gaps(self, stack: Array, solve: Callable[[Array], Result], threads: int) -> tuple[Result, Array]:
        """The gaps are filled with the image's own projection, until they no longer pull on it. What that misses of
        the readings beside a gap is bridged across it, which also allows for an object that the grid cuts off.
        Also the filled `data`."""
        data, axes = self.data(bridged(stack, None, self._order)), None if self.grid.slicing.is_volume else (0, 2)
        missing = np.pad(np.isnan(stack)[self._order], ((0, 0), (0, 0), self._extension))
        is_open = missing.any(axis=axes, keepdims=True)
        for _ in range(_REFILLS):
            result = solve(data)
            if self._recipe.is_fast and self.grid.fast:
                images = np.float32(result.x).reshape(-1, *self.grid.picture_shape)
                projected = self.grid.fast.project(images, threads) * np.float32(self.grid.pixel_size)
            else:
                projected = self.grid.project(result.x, threads).reshape(data.shape)
            change = (projected + bridged(data - projected, missing) - data) * missing
            size, signal = (np.square(one, dtype=np.float64).sum(axes, keepdims=True) for one in (change, data))
            if not (is_open := is_open & (size > _SETTLED**2 * signal)).any():
                return result, data
            data = np.asarray(data + change * is_open, data.dtype)
        return solve(data), data

    def _solved(self, stack: Stack, threads: int, callback: Callback, is_stack: bool, known: Known) -> Result:
        """From what `data` and `on_grid` gave."""
        plan, recipe, grid = self._plan, self._recipe, self.grid
        data: Any = stack if isinstance(stack, RowBlocks) else grid.from_stack(stack, is_stack)
        weights = known.weights_for(plan) if plan.weighs else None
        is_linear = "weights" not in recipe.options and not recipe.is_direct
        differs_by_slice = weights is not None or any(len(one) > 1 for one in known.arrays)
        if is_linear and differs_by_slice and not grid.slicing.is_volume and stack.shape[1] > 1:
            rows = enumerate(np.split(np.asarray(stack), stack.shape[1], axis=1))
            return joined(
                [self._solved(row_stack, threads, callback, True, known.of_row(k)) for k, row_stack in rows], grid
            )
        settled = plan.settings | {"restored": () if plan.passes else plan.restored, "weights": weights}
        settled |= {"extended": bool(plan.options.extended), "bounds": known.bounds(self._bounds, grid)}
        settled |= {"quick": plan.quick, "brief": plan.brief, "box": self.box, "is_part": self._is_part}
        settled["inside"] = None if known.inside is None else as_images(known.inside, grid)
        options = {name: settled[name] for name in recipe.options} | {"threads": threads, "callback": callback}
        if is_linear and weights is not None:
            result = solved_with_scaled_rows(recipe, grid, data, weights, self._limit, options)
        else:
            result = recipe.solve(grid, data, self._limit, **options)
        images = self.finished(result.x, data, threads, known)
        if result.residual is None and not self.grid.subsets.has_views:
            missed, size = (
                np.linalg.norm(np.float64(one), axis=0) for one in (self.grid.project(images, threads) - data, data)
            )
            result = replace(result, residual=missed / np.where(size > 0, size, 1))
        result = replace(result, x=images, method=plan.name)
        if images.dtype != plan.options.dtype:
            result = with_images(
                result, lambda solution: check.cast("the solution", solution, np.dtype(plan.options.dtype))
            )
        relaxation = plan.relaxation if plan.curve and "relaxation" in recipe.options else None
        return replace(result, weight=plan.weight, notes=plan.notes, relaxation=relaxation)

    @property
    def _bounds(self) -> Any:
        def flat(end: Listed) -> Array:
            is_picture = end.numbers.shape == self.grid.picture_shape
            return self.grid.unfold(end.numbers) if is_picture else end.numbers

        bounds: Any = self._plan.bounds
        return bounds and tuple(flat(end) if isinstance(end, Listed) else end for end in bounds)

    @property
    def _limit(self) -> int:
        if self._plan.tolerance is not None or (self._plan.tikhonov is not None and "tikhonov" in self._recipe.options):
            return self._plan.options.iterations or least_squares.RECIPE.limit
        # On a dense scan, the network does what the later rounds would.
        if self._plan.passes and self._recipe.is_fast and self.grid.fast and self.grid.fast.density >= fast_tv.DENSE:
            return 1
        return self._plan.options.iterations or self._recipe.limit

    def finished(self, images: Array, data: Array, threads: int, known: Known) -> Array:
        """The method's images on `grid`, with what the plan does to them afterwards."""
        plan, recipe, grid = self._plan, self._recipe, self.grid
        if recipe.is_direct and known.inside is not None:
            return np.asarray(images * as_images(known.inside, grid))
        if not plan.passes and (not plan.restored or "restored" in recipe.options):
            return images
        bounds, weights = known.bounds(plan.bounds, grid), known.weights_for(plan)
        if plan.passes:
            kind: dict[str, Any] = {"by_sweeps": not recipe.is_fast, "across_slices": recipe.couples_slices}
            kind |= {"restored": plan.restored, "quick": plan.quick, "box": self.box, "is_part": self._is_part}
            return learned.refine(grid, data, images, bounds, plan.passes, threads, weights=weights, **kind)
        system = StackSystem(grid, residual_of(grid, data, images, weights, threads), threads, images_per_member=3)
        restored = np.asarray(
            np.clip(restoration.restore(system, images, plan.restored), *envelope(bounds)), images.dtype
        )
        confine(restored, bounds)
        return restored


def residual_of(grid: Operator, data: Array, images: Array, weights: Weights | None, threads: int) -> Array:
    """As the fast transforms take it."""
    residual = data - grid.project(images, threads)
    if weights is not None:
        residual *= np.minimum(weights.of(grid, grid.as_stack("the data", data)[0]), 1).reshape(residual.shape)
    return np.asarray(residual)
