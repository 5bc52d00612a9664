"""A stored matrix."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from ... import _core
from ..._support.checks import DOUBLE, finite
from ..._support.types import Array
from .algebraic import Algebraic
from .csr import as_csr, csr_operator, require_sound


class Matrix(Algebraic):
    def __init__(self, matrix: Any, *, by_columns: bool = False) -> None:
        self._csr = as_csr(matrix)
        super().__init__(self._csr.shape, by_columns)
        self.is_complex = self._csr.dtype.kind == "c"

    def with_matrix(self, matrix: Any) -> Matrix:
        """Another, whose pixels run the same way."""
        return Matrix(matrix, by_columns=self.by_columns)

    def public(self) -> Any:
        return self._csr

    def core(self, dtype: np.dtype[Any]) -> _core.Operator:
        # Never kept, as the user may change the matrix between two solves.
        return csr_operator(self._csr, dtype)

    def project(self, image: Array, threads: int) -> Array:
        return np.asarray(self._csr @ image)

    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        return math.sqrt((core or self.core(DOUBLE)).squared_norms(threads).max())

    def to_sparse(self) -> Any:
        return self._csr

    def to_dense(self, threads: int) -> Array:
        require_sound(self._csr)
        return finite("A", super().to_dense(threads))

    def select(self, views: Array) -> Self:
        if np.array_equal(views, np.arange(self.shape[0])):
            return self
        require_sound(self._csr)
        other = self.with_rows(len(np.arange(self.shape[0])[views]))
        other._csr = self._csr[views]
        return other

    def column_norm(self) -> float:
        return math.sqrt(self.core(DOUBLE).squared_norms(1).sum() / self.shape[1])

    def stalled_share(self, damping: float, threads: int) -> float:
        norms = self.core(DOUBLE).squared_norms(threads)
        reached, strong = np.zeros((2, self.shape[1]), bool)
        columns = self._csr.indices[: self._csr.indptr[-1]]
        reached[columns] = True
        strong[columns[np.repeat(norms >= damping * norms.max(), np.diff(self._csr.indptr))]] = True
        return 1 - int(strong.sum()) / int(reached.sum()) if reached.any() else 0.0

    def work(self) -> float:
        return float(self._csr.nnz)

    def fingerprint(self) -> list[Array]:
        return [self._csr.data, self._csr.indices, self._csr.indptr]
