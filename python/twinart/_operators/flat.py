"""What a stored matrix and a linear operator share: rows with no views, and pixels with no place unless given one."""

from __future__ import annotations

import copy
import math
from typing import Any, NoReturn, Self

import numpy as np

from .._support.types import Array
from .base import HELD, Operator

#: Held-out rows are judged in this many groups, and there must be a row for each.
_GROUPS = 16


class Flat(Operator):
    """`by_columns` is for MATLAB's matrices, whose pixels run down the image's columns."""

    slice_axis = 1
    is_nonnegative = False
    has_grid = False
    pixel_size = None

    def __init__(self, shape: tuple[int, int], by_columns: bool = False) -> None:
        self.shape, self._by_columns, self._grid = shape, by_columns, tuple[int, ...]()
        self.data_shape, self.image_shape = shape[:1], shape[1:]

    def with_rows(self, count: int) -> Self:
        """A copy, for `select` to finish."""
        other = copy.copy(self)
        other.shape, other.data_shape = (count, self.shape[1]), (count,)
        return other

    def shaped(self, shape: tuple[int, ...]) -> Self:
        if math.prod(shape) != self.shape[1]:
            raise ValueError(
                f"the shape {shape} has {math.prod(shape)} pixels, but the matrix has {self.shape[1]} columns"
            )
        other = copy.copy(self)
        other._grid, other.has_grid, other.grid_shape = shape, True, (1, *shape[:: -1 if self._by_columns else 1])[-3:]
        return other

    def ray_groups(self, name: str) -> NoReturn:
        raise ValueError(f"blocks={name!r} needs a geometry; for its matrix, pass twinart.blocks.{name}(geometry)")

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        if data.ndim not in (1, 2) or len(data) != self.shape[0]:
            raise ValueError(f"the data has shape {data.shape}, but the matrix has {self.shape[0]} rows")
        return (data[..., None], True) if data.ndim == 2 else (data[:, None, None], False)

    def sweep_order(self) -> Array:
        return np.arange(self.shape[0])

    def _lots(self) -> Array:
        """Rows are drawn by lot, as a fixed stride might meet one detector in every view."""
        return np.random.default_rng(0).permutation(self.shape[0])

    def held_out(self) -> Array | None:
        return self._lots() % HELD == 0 if self.shape[0] >= _GROUPS else None

    def half(self) -> Array:
        return np.asarray(self._lots() % 2 == 0)

    def misfits(self, residual: Array) -> Array:
        squares = np.square(residual, dtype=np.float64).sum(axis=(1, 2))
        return np.bincount(np.arange(len(squares)) % _GROUPS, squares)

    def margin(self, sample: Array, threads: int, *, always: bool) -> int:
        """Any margin is then refused."""
        return int(always)

    def widened(self, margin: int, *, extend: bool) -> tuple[Self, tuple[int, int]]:
        if margin:
            raise ValueError("padding needs a geometry, such as a ParallelBeam, not a matrix")
        return self, (0, 0)

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        return self, stack

    def require_grid(self) -> None:
        if not self.has_grid:
            raise ValueError(
                "TV and FBP need a geometry, such as a ParallelBeam; for TV a matrix will do, given its shape="
            )

    def filtered_backprojection(self, data: Array, window: str, threads: int) -> NoReturn:
        raise ValueError("FBP needs a geometry, such as a ParallelBeam, not a matrix")

    def slab_height(self, threads: int) -> int:
        """A full set of lanes for each thread."""
        return 16 * threads

    @property
    def picture_shape(self) -> tuple[int, ...]:
        side = math.isqrt(self.shape[1])
        return self._grid or ((side, side) if side**2 == self.shape[1] else (1, self.shape[1]))

    def fold(self, image: Array) -> Array:
        return image.reshape(self.picture_shape, order="F" if self._by_columns else "C")

    def settings(self) -> dict[str, Any]:
        return {"type": "matrix", "shape": list(self.shape)} | ({"grid": list(self._grid)} if self._grid else {})

    def describe(self, unit: str, slices: int) -> list[str]:
        return []
