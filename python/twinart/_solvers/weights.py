"""How much each reading of a scan counts in the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import Operator
from .._operators.matrices import restating
from .._support.types import Array
from .recipe import Recipe
from .result import Result, with_images
from .row_blocks import RowBlocks, Stack
from .stating import RealSystem

#: By their photons, rays through air count at most this much, and starved ones at least this.
_MOST, _LEAST = 4.0, 1e-4


@dataclass(frozen=True)
class Weights:
    """Those of the clearer rays through the object are about 1. The fast methods take any above that as 1."""

    #: Laid out as the stack is.
    given: Stack | None = None
    #: What a user's weights were divided by.
    unit: float = 1.0
    #: In place of those: a line integral b has the weight exp(−slope · (b − level)), for this slope and level.
    photons: tuple[float, ...] = ()

    def changed(self, change: Callable[[Array], Array]) -> Weights:
        """By something that treats each row by itself."""
        if self.given is None:
            return self
        return replace(
            self, given=self.given.changed(change) if isinstance(self.given, RowBlocks) else change(self.given)
        )

    def of(self, operator: Operator, block: Array, rows: slice = slice(None)) -> Array:
        """For these rows of the stack, which `block` holds."""
        if isinstance(self.given, RowBlocks):
            return self.given.read(range(self.given.shape[1])[rows])
        if self.given is not None:
            return self.given[:, rows]
        slope, level = self.photons
        exponents = smoothed(operator, block)  # A weight must not follow its own reading's noise.
        exponents -= level
        exponents *= -slope
        return np.asarray(np.exp(np.clip(exponents, np.log(_LEAST), np.log(_MOST), out=exponents), out=exponents))

    def evened(self, operator: Operator, block: Array, rows: slice) -> Array:
        """For a first back-projection: each reading is drawn to its neighbours as far as its weight is below 1."""
        weights = np.clip(self.of(operator, block, rows), 1e-12, 1)
        around = smoothed(operator, block if self.given is None else weights * block)
        around /= 1 if self.given is None else smoothed(operator, weights)
        return np.asarray(around + weights * (block - around), block.dtype)


def smoothed(operator: Operator, block: Array) -> Array:
    """Over three detector pixels, and over as many views as see nearly the same."""
    density = 0 if operator.fast is None else operator.fast.density_in_arc
    reach = int(density > 0.4) + int(density > 1.2)
    padded = np.pad(block, ((reach, reach), (0, 0), (1, 1)), "edge")
    lines = padded[: len(block)].copy()
    for first in range(1, 2 * reach + 1):
        lines += padded[first : first + len(block)]
    result = lines[..., :-2] + lines[..., 2:]
    result += 2 * lines[..., 1:-1]
    result /= 4 * (2 * reach + 1)
    return np.asarray(result)


def solved_with_scaled_rows(
    recipe: Recipe, operator: Operator, data: Array, weights: Weights, limit: int, options: dict[str, Any]
) -> Result:
    """One image by a linear method, which takes the weighted problem as a plain system."""
    stack, is_stack = operator.as_stack("the data", data)
    each = np.ravel(weights.of(operator, stack)).astype(np.float64) * weights.unit
    plain = restating.algebraic(operator, needs_rows=recipe.needs_rows, threads=options["threads"])
    real = RealSystem.of(plain, stack.reshape(-1, 1), each, has_real_unknowns=True)
    if (bounds := options.get("bounds")) and np.ndim(bounds[0]):
        options = options | {"bounds": tuple(map(np.ravel, bounds))}
    is_batch = is_stack and not operator.slicing.is_volume
    result = recipe.solve(real.operator, real.data if is_batch else real.data[:, 0], limit, **options)
    return with_images(result, lambda x: x.reshape((1,) * is_batch + operator.image_shape))
