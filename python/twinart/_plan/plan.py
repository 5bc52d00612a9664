"""The plan that settles the options for one scan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import Operator
from .._solvers import fast_tv, learned, least_squares, restoration
from .._solvers.loop import Callback
from .._solvers.methods import METHODS
from .._solvers.recipe import Recipe
from .._solvers.result import Result, with_images
from .._solvers.stack_system import StackSystem
from .._support import checks as check
from .._support.decisions import Decision, Doubt, Source, notes_of, warnings_of
from .._support.memory import free_memory
from .._support.types import Array, Bounds
from .listed import Listed
from .options import BOUNDS, DAMPING, RELAXATION, Options


@dataclass(frozen=True)
class Plan:
    """Everything is decided, so each slice or part can be solved by itself, anywhere, with the same result."""

    #: As they were given. The fields of the same names have the values that hold.
    options: Options
    method: str
    weight: float | None = None
    bounds: Bounds = BOUNDS
    relaxation: float = RELAXATION
    damping: float = DAMPING
    tikhonov: float | None = None
    tolerance: float | None = None
    #: Pixels that are added on each side of the grid, and cut off again.
    margin: int = 0
    #: Where slices are coupled: how many each part gives, and how many more it solves on each side. Otherwise 0.
    part: int = 0
    overlap: int = 0
    #: Each weight or relaxation that was tried, and its misfit over the least.
    curve: tuple[tuple[float, float], ...] = ()
    #: For each of the lowest `restoration.BANDS`, the least share that is given back. Without any, nothing is.
    restored: tuple[float, ...] = ()
    #: Of the learned prior, for which `method` then makes the pilot.
    passes: int = 0
    #: Whether a run of slices is tuned as its whole scan is, and solved with the slices beside it.
    as_whole: bool = False
    #: What a protocol knows the data by. See `following`.
    data_digest: str | None = None
    noise: float | None = None
    decisions: tuple[Decision, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, options: Options, method: str) -> Plan:
        given = {
            name: getattr(options, name)
            for name in ("weight", "bounds", "relaxation", "damping", "tikhonov", "tolerance")
        }
        return cls(options, method, **{name: own for name, own in given.items() if own not in (None, "auto")})

    @property
    def name(self) -> str:
        """The method, as users know it."""
        return learned.NAME if self.passes else self.method

    @property
    def may_improve(self) -> bool:
        """Whether its method is free to change between releases."""
        return self.options.method in ("auto", learned.NAME)

    @property
    def recipe(self) -> Recipe:
        return METHODS[self.method]

    @property
    def settings(self) -> dict[str, Any]:
        """The value of each option that holds."""
        return {name: getattr(self, name, getattr(self.options, name)) for name in Options.public()}

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of(self.decisions)

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.doubts)

    @property
    def used(self) -> tuple[str, ...]:
        """Which of the options that only some methods take its method does."""
        return (*self.recipe.options, *(() if self.recipe.is_direct else ("iterations",)))

    def is_open(self, name: str) -> bool:
        """Whether neither the user nor the data has settled an option."""
        return getattr(self.options, name) is None and all(one.name != name for one in self.decisions)

    def is_doubted(self, name: str) -> bool:
        return any(one.about == name for one in self.doubts)

    def deciding(self, name: str, value: Any, evidence: str, source: Source = Source.DATA, **changes: Any) -> Plan:
        """Sets the field of that name, if it has one. An earlier decision or doubt about the same goes."""
        decisions = (*(one for one in self.decisions if one.name != name), Decision(name, value, evidence, source))
        changes |= {name: value} if hasattr(self, name) else {}
        return replace(self, decisions=decisions, doubts=tuple(d for d in self.doubts if d.about != name), **changes)

    def doubting(self, about: str, *texts: str) -> Plan:
        return replace(self, doubts=(*self.doubts, *(Doubt(about, text) for text in texts)))


class Solver:
    """A plan, set up on an operator.

    With `slices`, it is for those of a cone's slices and the `rows` that see them. It then solves all that those rows
    see, so that an object which goes on above or below leaves no bright caps.
    """

    def __init__(self, plan: Plan, operator: Operator, slices: Array | None = None, rows: Array | None = None) -> None:
        self._plan, self._recipe, self._order = plan, plan.recipe, operator.subsets.sweep_order()
        #: The operator to solve with: views sorted, on the widened grid.
        self.grid, self._extension = operator.select(self._order).widened(
            plan.margin, extend=not self._recipe.fills_gaps, keep_grid=self._recipe.is_fast
        )
        self._shape = operator.image_shape[-2:]
        #: The slice that the grid starts with.
        self.first = 0
        if slices is not None:
            is_local = self._recipe.is_direct or self._recipe.is_fast
            extension = "none" if is_local else "inside" if plan.options.pad is False else "all"
            seen_by = operator.slicing.rows_for(slices) if rows is None else rows
            self.grid, self.first = self.grid.slicing.part(slices, seen_by, extension)

    def data(self, stack: Array) -> Array:
        """A scan's stack in the order of `grid`. Over any added detectors the views fade as a disc's shadow does."""
        dtype = np.dtype(self._plan.options.dtype)
        is_exact = self._plan.method == least_squares.RECIPE.name or self._plan.tikhonov is not None
        if is_exact and not self.grid.subsets.has_views:
            dtype = check.DOUBLE  # Rounding would add noise, which an exact solution magnifies.
        data = check.cast("the sinogram", stack if np.all(np.diff(self._order) == 1) else stack[self._order], dtype)
        if not any(self._extension):
            return data
        before, after = (np.sqrt(np.arange(count, dtype=dtype) / max(count, 1)) for count in self._extension)
        return np.concatenate([data[..., :1] * before, data, data[..., -1:] * after[::-1]], axis=-1)

    def bytes_per_image(self) -> int:
        rays, pixels = self.grid.shape
        return int(np.dtype(self._plan.options.dtype).itemsize * (self._recipe.images * pixels + 6 * rays))

    def slab_height(self, threads: int) -> int:
        """What the operator would like, as far as the free memory and the option allow."""
        slicing, fitting = (
            self.grid.slicing,
            min(free_memory() // 3, self._plan.options.memory) // self.bytes_per_image(),
        )
        height = min(slicing.slab_height(threads), fitting)
        if self._recipe.is_row_action and slicing.sweep_batch:
            return max(1, min(height, slicing.slab_height(threads, sweeps=True)))
        return max(1, height // 16 * 16 or height)

    def solve(
        self, stack: Array, threads: int, callback: Callback = None, *, is_stack: bool = True, crop: bool = True
    ) -> Result:
        plan, recipe, data = self._plan, self._recipe, self.grid.from_stack(self.data(stack), is_stack)
        settled = plan.settings | {"restored": () if plan.passes else plan.restored}
        settled |= {"extended": bool(plan.options.extended), "bounds": self._bounds}
        result: Result = recipe.solve(
            self.grid,
            data,
            self._limit,
            threads=threads,
            callback=callback,
            **{name: settled[name] for name in recipe.options},
        )
        images = self.finished(result.x, data, threads)
        if result.residual is None and not self.grid.subsets.has_views:
            missed, size = (
                np.linalg.norm(np.float64(one), axis=0) for one in (self.grid.project(images, threads) - data, data)
            )
            result = replace(result, residual=missed / np.where(size > 0, size, 1))
        result = replace(result, x=images, method=plan.name)
        if images.dtype != plan.options.dtype:
            result = with_images(result, lambda own: check.cast("the solution", own, np.dtype(plan.options.dtype)))
        if crop and self._shape != (wide := self.grid.image_shape[-2:]):
            rows, columns = (
                slice((count - own) // 2, (count + own) // 2) for count, own in zip(wide, self._shape, strict=True)
            )
            result = with_images(result, lambda images: images[..., rows, columns].copy())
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

    def finished(self, images: Array, data: Array, threads: int) -> Array:
        """The method's images on `grid`, with what the plan does to them afterwards."""
        plan, recipe = self._plan, self._recipe
        if plan.passes:
            kind: dict[str, Any] = {"by_sweeps": not recipe.is_fast, "across_slices": recipe.couples_slices}
            kind |= {"restored": plan.restored}
            return learned.refine(self.grid, data, images, plan.bounds, plan.passes, threads, **kind)
        if not plan.restored or "restored" in recipe.options:
            return images
        system = StackSystem(self.grid, data - self.grid.project(images, threads), threads, images_per_member=3)
        restored = restoration.restore(system, images, plan.restored)
        return np.asarray(np.clip(restored, *check.interval(plan.bounds)), images.dtype)
