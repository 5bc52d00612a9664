"""A weighted, complex or regularised system as a plain real one, which every solver takes.

A stored matrix stays one. Of anything else the rows are written out if they are needed, and otherwise only its
products are wrapped.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._support.types import Array
from ..base import Operator
from .csr import require_sound
from .linear import Linear
from .matrix import Matrix

Algebraic = Matrix | Linear
_Product = Callable[[Array], Array]


def algebraic(operator: Operator, *, needs_rows: bool, threads: int) -> Algebraic:
    if isinstance(operator, Algebraic):
        return operator
    if needs_rows:
        return Matrix(operator.to_sparse())

    def product(vector: Array, transposed: bool) -> Array:
        return np.asarray(operator.products(None, np.array([vector]), transposed, threads)[0])

    return _linear(operator.shape, lambda x: product(x, False), lambda y: product(y, True))


def _linear(shape: tuple[int, int], forward: _Product, backward: _Product, dtype: Any = np.float64) -> Linear:
    from scipy.sparse.linalg import LinearOperator

    return Linear(LinearOperator(shape, matvec=forward, rmatvec=backward, dtype=dtype))


def scaled(operator: Algebraic, scales: Array) -> Algebraic:
    """With each row times its scale."""
    if isinstance(operator, Linear):
        dtype = complex if operator.is_complex else float
        return _linear(
            operator.shape, lambda x: scales * operator.forward(x), lambda y: operator.backward(scales * y), dtype
        )
    import scipy.sparse

    matrix = operator.to_sparse()
    require_sound(operator.to_sparse())
    ends = matrix.indptr
    values = matrix.data[: ends[-1]] * np.repeat(scales, np.diff(ends))
    return operator.with_matrix(scipy.sparse.csr_array((values, matrix.indices[: ends[-1]], ends), operator.shape))


def interleaved(values: Array) -> Array:
    """With each value's real part and then its imaginary one, along the first axis."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def as_complex(values: Array, axis: int = 0) -> Array:
    """The inverse of `interleaved`, along any axis."""
    real, imaginary = (values.take(np.arange(part, values.shape[axis], 2), axis) for part in (0, 1))
    return np.asarray(real + 1j * imaginary)


def real_form(operator: Algebraic, *, has_real_unknowns: bool) -> Algebraic:
    """For `interleaved` data, and unknowns that are too unless they are real.

    With complex unknowns the two halves of a row are orthogonal and equally long, so a sweep over them is exactly
    the complex method's.
    """
    rows, columns = operator.shape
    if isinstance(operator, Linear):

        def forward(x: Array) -> Array:
            return interleaved(operator.forward(x if has_real_unknowns else as_complex(x)))

        def backward(y: Array) -> Array:
            return (
                operator.backward(as_complex(y)).real
                if has_real_unknowns
                else interleaved(operator.backward(as_complex(y)))
            )

        real: Algebraic = _linear((2 * rows, columns * (1 if has_real_unknowns else 2)), forward, backward)
    else:
        real = operator.with_matrix(_real_matrix(operator.to_sparse(), 1 if has_real_unknowns else 2))
    real.has_complex_unknowns = not has_real_unknowns
    return real


def _real_matrix(matrix: Any, width: int) -> Any:
    import scipy.sparse

    require_sound(matrix)
    real, imaginary = np.eye(2)[:, :width], np.array([[0.0, -1], [1, 0]])[:, :width]
    parts = (scipy.sparse.kron(part, block, "csr") for part, block in ((matrix.real, real), (matrix.imag, imaginary)))
    return next(parts) + next(parts)


def with_more_columns(operator: Algebraic, diagonal: float) -> Algebraic:
    """[A, d I]. The shortest solution of this system holds Tikhonov's for λ = d²."""
    import scipy.sparse

    matrix = operator.to_sparse()
    require_sound(matrix)
    beside = scipy.sparse.csr_array(diagonal * scipy.sparse.identity(operator.shape[0]))
    return Matrix(scipy.sparse.hstack([matrix, beside], "csr"))


def with_more_rows(operator: Algebraic, diagonal: float) -> Algebraic:
    """A above d I. With zeros for the new rows' data, its least-squares solution is Tikhonov's for λ = d²."""
    rows, columns = operator.shape
    if isinstance(operator, Linear):
        return _linear(
            (rows + columns, columns),
            lambda x: np.concatenate([operator.forward(x), diagonal * x]),
            lambda y: operator.backward(y[:rows]) + diagonal * y[rows:],
        )
    import scipy.sparse

    require_sound(operator.to_sparse())
    below = scipy.sparse.csr_array(diagonal * scipy.sparse.identity(columns))
    return Matrix(scipy.sparse.vstack([operator.to_sparse(), below], "csr"))
