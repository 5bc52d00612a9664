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
        check.real_dtype("A", dtype := np.dtype(getattr(A, "dtype", None)), or_complex=True)
        super().__init__((check.whole("the rows of A", A.shape[0], 1), check.whole("the columns of A", A.shape[1], 1)))
        self._operator, self._rows, self.is_complex = A, np.arange(self.shape[0]), dtype.kind == "c"

    def public(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        if np.array_equal(self._rows, np.arange(self._operator.shape[0])):
            return self._operator
        return LinearOperator(
            self.shape,
            matvec=self.forward,
            rmatvec=self.backward,
            dtype=np.dtype(complex if self.is_complex else float),
        )

    def forward(self, x: Array) -> Array:
        if np.iscomplexobj(x) and not self.is_complex:
            return np.asarray(self.forward(x.real) + 1j * self.forward(x.imag))
        return self._checked(self._operator.matvec(np.array(x).ravel()), self._operator.shape[0])[self._rows]

    def backward(self, y: Array) -> Array:
        if np.iscomplexobj(y) and not self.is_complex:
            return np.asarray(self.backward(y.real) + 1j * self.backward(y.imag))
        whole = np.zeros(self._operator.shape[0], y.dtype if np.iscomplexobj(y) else check.precision(y.dtype))
        np.add.at(whole, self._rows, y.ravel())
        try:
            return self._checked(self._operator.rmatvec(whole), self.shape[1])
        except NotImplementedError:
            raise TypeError("the linear operator A has no rmatvec, and every method needs its adjoint") from None

    def _checked(self, product: Any, length: int) -> Array:
        values = check.finite("a product of the linear operator A", product, or_complex=self.is_complex).ravel()
        if len(values) != length:
            raise ValueError(f"a product of the linear operator A has {len(values)} entries, expected {length}")
        return values

    def products(self, core: _core.Operator | None, members: Array, transposed: bool, threads: int) -> Array:
        return np.array([(self.backward if transposed else self.forward)(one) for one in members], members.dtype)

    def project(self, image: Array, threads: int) -> Array:
        return self.forward(image) if image.ndim == 1 else self.products(None, image.T, False, threads).T

    def _probe(self) -> Array:
        return self.forward(np.random.default_rng(0).standard_normal(self.shape[1]))

    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        return check.magnitude(np.abs(self._probe()))

    def to_sparse(self) -> NoReturn:
        raise TypeError(
            "A is a LinearOperator, but this needs the rows: pass a matrix or a geometry, or use cgls, or sirt with "
            "kind='landweber' or 'sart'"
        )

    def to_dense(self, threads: int) -> Array:
        is_wide = self.shape[0] < self.shape[1]
        lines = self.products(None, np.eye(min(self.shape)), is_wide, threads)
        return lines if is_wide else lines.T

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
