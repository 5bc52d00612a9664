"""What a stored matrix and a linear operator share: rows with no views, and pixels with no place unless given one."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from typing import Any, NoReturn, Self

from ... import _core
from ..._support.types import Array
from ..base import Operator
from ..slicing import Slicing
from ..subsets import RowSubsets, Subsets
from ..transforms.filtering import Window


class Algebraic(Operator):
    """`by_columns` is for MATLAB's matrices, whose pixels run down the image's columns."""

    slice_axis = 1
    is_nonnegative = False
    has_grid = False
    pixel_size = None
    detectors = 1

    def __init__(self, shape: tuple[int, int], by_columns: bool = False) -> None:
        self.shape, self.by_columns, self._grid = shape, by_columns, tuple[int, ...]()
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
        other._grid, other.has_grid, other.needs_folding = shape, True, True
        return other

    @abstractmethod
    def column_norm(self) -> float:
        """The root mean square of the columns' norms."""

    @property
    def subsets(self) -> Subsets:
        return RowSubsets(self.shape[0], self.column_norm)

    @property
    def slicing(self) -> Slicing[Self]:
        """Its slices are right-hand sides, sixteen of which fill a thread's vectors."""
        return Slicing(self, batch=(16, 1))

    def total_variation(
        self, core: _core.Operator, b: Array, settings: _core.Settings, across_slices: bool
    ) -> _core.TotalVariation:
        shape = (1, *self._grid[:: -1 if self.by_columns else 1])[-3:]
        return _core.TotalVariation.on_grid(core, shape, b.ravel(), settings)

    def ray_groups(self, name: str) -> NoReturn:
        raise ValueError(f"blocks={name!r} needs a geometry; for its matrix, pass twinart.blocks.{name}(geometry)")

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        if data.ndim not in (1, 2) or len(data) != self.shape[0]:
            raise ValueError(f"the data has shape {data.shape}, but the matrix has {self.shape[0]} rows")
        return (data[..., None], True) if data.ndim == 2 else (data[:, None, None], False)

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> NoReturn:
        raise ValueError("FBP needs a geometry, such as a ParallelBeam, not a matrix")

    @property
    def picture_shape(self) -> tuple[int, ...]:
        side = math.isqrt(self.shape[1])
        return self._grid or ((side, side) if side**2 == self.shape[1] else (1, self.shape[1]))

    def fold(self, image: Array) -> Array:
        return image.reshape(self.picture_shape, order="F" if self.by_columns else "C")

    def unfold(self, picture: Array) -> Array:
        return picture.ravel("F" if self.by_columns else "C")

    def settings(self) -> dict[str, Any]:
        return {"type": "matrix", "shape": list(self.shape)} | ({"grid": list(self._grid)} if self._grid else {})
