"""The plan that settles the options for one scan."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np

from .._operators import Operator
from .._solvers.loop import Callback
from .._solvers.methods import METHODS
from .._solvers.recipe import WORKING_IMAGES
from .._solvers.result import PER_MEMBER, Result
from .._support import checks as check
from .._support.memory import free_memory
from .._support.types import Array
from .options import Options


@dataclass(frozen=True)
class Plan:
    """Everything is decided, so each slice or part can be solved by itself, anywhere, with the same result."""

    options: Options
    method: str
    weight: float | None = None
    #: Pixels that are added on each side of the grid, and cut off again.
    margin: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Where slices are coupled: how many each part gives, and how many more it solves on each side. Otherwise 0.
    part: int = 0
    overlap: int = 0

    def reach(self, own: range, total: int) -> range:
        """The slices to solve, for the sake of these."""
        return range(max(0, own.start - self.overlap), min(total, own.stop + self.overlap))


class Solver:
    """A plan, set up on an operator."""

    def __init__(self, plan: Plan, operator: Operator) -> None:
        self._plan, self._recipe, self._order = plan, METHODS[plan.method], operator.sweep_order()
        #: The operator to solve with: views sorted, on the widened grid.
        self.grid, self._extension = operator.select(self._order).widened(
            plan.margin, extend=not self._recipe.fills_gaps
        )

    def data(self, stack: Array) -> Array:
        """A scan's stack in the order of `grid`. Over any added detectors the views fade as a disc's shadow does."""
        dtype = np.dtype(self._plan.options.dtype)
        data = check.cast("the sinogram", stack[self._order], dtype)
        if not any(self._extension):
            return data
        before, after = (np.sqrt(np.arange(count, dtype=dtype) / max(count, 1)) for count in self._extension)
        return np.concatenate([data[..., :1] * before, data, data[..., -1:] * after[::-1]], axis=-1)

    def bytes_per_slice(self) -> int:
        rays, pixels = self.grid.shape
        return int(np.dtype(self._plan.options.dtype).itemsize) * (WORKING_IMAGES * pixels + 6 * rays)

    def slab_height(self, threads: int) -> int:
        """What the operator would like, as far as the free memory allows."""
        height = min(self.grid.slab_height(threads), free_memory() // (3 * self.bytes_per_slice()))
        if self._recipe.is_row_action and self.grid.stack_core(check.SINGLE):
            return max(1, min(height, max(4, threads)))
        return max(1, height // 16 * 16 or height)

    def solve_part(self, stack: Array, own: range, threads: int, callback: Callback = None) -> Result:
        """Some slices, from a stack of all that they `reach`."""
        result, first = self.solve(stack, threads, callback), min(own.start, self._plan.overlap)
        if not self._plan.overlap:
            return result
        kept = {name: getattr(result, name)[first : first + len(own)] for name in ("x", *PER_MEMBER)}
        return replace(result, **kept | {"x": kept["x"].copy()})

    def solve(self, stack: Array, threads: int, callback: Callback = None, *, is_stack: bool = True) -> Result:
        plan, recipe, data = self._plan, self._recipe, self.grid.from_stack(self.data(stack))
        settled = asdict(plan.options) | {"weight": plan.weight}
        result: Result = recipe.solve(
            self.grid,
            data if is_stack else data[:, 0],
            plan.options.iterations or recipe.limit,
            threads=threads,
            callback=callback,
            **{name: settled[name] for name in recipe.options},
        )

        def cropped(images: Array) -> Array:
            keep = slice(plan.margin, -plan.margin)
            return images if not plan.margin else images[..., keep, keep].copy()

        twins = None if result.twins is None else (cropped(result.twins[0]), cropped(result.twins[1]))
        return replace(result, x=cropped(result.x), twins=twins, weight=plan.weight, notes=plan.notes)
