"""A stored matrix."""

from __future__ import annotations

import math
from typing import Any, NoReturn, Self

import numpy as np

from .. import _core
from .._support.checks import DOUBLE
from .._support.types import Array
from .base import Operator
from .csr import as_csr, csr_operator


class Matrix(Operator):
    """`by_columns` is for MATLAB's matrices, whose pixels run down the image's columns."""

    slice_axis = 1
    is_nonnegative = False
    pixel_size = None

    def __init__(self, matrix: Any, *, by_columns: bool = False) -> None:
        self._csr, self._by_columns = as_csr(matrix), by_columns
        self.shape = self._csr.shape
        self.data_shape, self.image_shape = self.shape[:1], self.shape[1:]

    def public(self) -> Any:
        return self._csr

    def core(self, dtype: np.dtype[Any]) -> _core.Operator:
        # Never kept, as the user may change the matrix between two solves.
        return csr_operator(self._csr, dtype)

    def project(self, image: Array, threads: int) -> Array:
        return np.asarray(self._csr @ image)

    def entry_size(self, core: _core.Operator, threads: int) -> float:
        return math.sqrt(core.squared_norms(threads).max())

    def to_sparse(self) -> Any:
        return self._csr

    def ray_groups(self, name: str) -> NoReturn:
        raise ValueError(f"blocks={name!r} needs a geometry; for its matrix, pass twinart.blocks.{name}(geometry)")

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        if data.ndim not in (1, 2) or len(data) != self.shape[0]:
            raise ValueError(f"the data has shape {data.shape}, but the matrix has {self.shape[0]} rows")
        return (data[..., None], True) if data.ndim == 2 else (data[:, None, None], False)

    def select(self, views: Array) -> Self:
        if np.array_equal(views, self.sweep_order()):
            return self
        return type(self)(self._csr[views], by_columns=self._by_columns)

    def sweep_order(self) -> Array:
        return np.arange(self.shape[0])

    def directions(self) -> None:
        return None

    def margin(self, sample: Array, threads: int, *, always: bool) -> int:
        if always:
            self.require_grid()
        return 0

    def stalled_share(self, damping: float, threads: int) -> float:
        norms = self.core(DOUBLE).squared_norms(threads)
        reached, strong = np.zeros((2, self.shape[1]), bool)
        columns = self._csr.indices[: self._csr.indptr[-1]]
        reached[columns] = True
        strong[columns[np.repeat(norms >= damping * norms.max(), np.diff(self._csr.indptr))]] = True
        return 1 - int(strong.sum()) / int(reached.sum()) if reached.any() else 0.0

    def widened(self, margin: int, *, extend: bool) -> tuple[Self, tuple[int, int]]:
        if margin:
            self.require_grid()
        return self, (0, 0)

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        return self, stack

    def require_grid(self) -> NoReturn:
        raise ValueError("TV, FBP and padding need a geometry, such as a ParallelBeam, not a matrix")

    def filtered_backprojection(self, data: Array, window: str, threads: int) -> NoReturn:
        self.require_grid()

    def work(self) -> float:
        return float(self._csr.nnz)

    def slab_height(self, threads: int) -> int:
        """A full set of lanes for each thread."""
        return 16 * threads

    @property
    def picture_shape(self) -> tuple[int, int]:
        side = math.isqrt(self.shape[1])
        return (side, side) if side**2 == self.shape[1] else (1, self.shape[1])

    def fold(self, image: Array) -> Array:
        return image.reshape(self.picture_shape, order="F" if self._by_columns else "C")

    def settings(self) -> dict[str, Any]:
        return {"type": "matrix", "shape": list(self.shape)}

    def fingerprint(self) -> list[Array]:
        return [self._csr.data, self._csr.indices, self._csr.indptr]

    def describe(self, unit: str, slices: int) -> list[str]:
        return []
