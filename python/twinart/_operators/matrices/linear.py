"""A linear operator of SciPy's or PyLops's kind, which has products and no rows."""

from __future__ import annotations

from typing import Any, NoReturn, Self

import numpy as np

from ... import _core
from ..._support import checks as check
from ..._support.types import Array
from .algebraic import Algebraic


def is_linear(A: Any) -> bool:
    return all(hasattr(A, name) for name in ("shape", "matvec", "rmatvec"))


class Linear(Algebraic):
    has_rows = False

    def __init__(self, A: Any) -> None:
        check.real_dtype("A", np.dtype(getattr(A, "dtype", None)))
        super().__init__((check.whole("the rows of A", A.shape[0], 1), check.whole("the columns of A", A.shape[1], 1)))
        self._operator, self._rows = A, np.arange(self.shape[0])

    def public(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        if np.array_equal(self._rows, np.arange(self._operator.shape[0])):
            return self._operator
        return LinearOperator(self.shape, matvec=self._forward, rmatvec=self._backward, dtype=np.dtype(np.float64))

    def _forward(self, x: Array) -> Array:
        return self._checked(self._operator.matvec(np.array(x).ravel()), self._operator.shape[0])[self._rows]

    def _backward(self, y: Array) -> Array:
        whole = np.bincount(self._rows, y.ravel(), self._operator.shape[0]).astype(check.precision(y.dtype))
        try:
            return self._checked(self._operator.rmatvec(whole), self.shape[1])
        except NotImplementedError:
            raise TypeError("the linear operator A has no rmatvec, and every method needs its adjoint") from None

    @staticmethod
    def _checked(product: Any, length: int) -> Array:
        values = check.finite("a product of the linear operator A", product).ravel()
        if len(values) != length:
            raise ValueError(f"a product of the linear operator A has {len(values)} entries, expected {length}")
        return values

    def products(self, core: _core.Operator | None, members: Array, transposed: bool, threads: int) -> Array:
        return np.array([(self._backward if transposed else self._forward)(one) for one in members], members.dtype)

    def project(self, image: Array, threads: int) -> Array:
        return self._forward(image) if image.ndim == 1 else self.products(None, image.T, False, threads).T

    def _probe(self) -> Array:
        return self._forward(np.random.default_rng(0).standard_normal(self.shape[1]))

    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        return check.magnitude(self._probe())

    def to_sparse(self) -> NoReturn:
        raise TypeError(
            "A is a LinearOperator, but this needs the rows: pass a matrix or a geometry, or use cgls, or sirt with "
            "kind='landweber' or 'sart'"
        )

    def core(self, dtype: np.dtype[Any]) -> NoReturn:
        self.to_sparse()

    def column_norm(self) -> NoReturn:
        self.to_sparse()

    def stalled_share(self, damping: float, threads: int) -> NoReturn:
        self.to_sparse()

    def select(self, views: Array) -> Self:
        other = self.with_rows(len(self._rows[views]))
        other._rows = self._rows[views]
        return other

    def work(self) -> float:
        return float(sum(self.shape))

    def fingerprint(self) -> list[Array]:
        return [self._probe()]
