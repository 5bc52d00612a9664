"""Kaczmarz's method in dense linear algebra, for studying small systems.

A sweep is x ← G x + M b, with M = Aᵀ L⁻¹, L = slt(A Aᵀ) + D / ω and G = I − M A. The functions take a matrix or
a geometry, compute in float64 on flat vectors, and accept these options of `kaczmarz`: `relaxation`, `damping`, and
an `order` that is "down", "up", "symmetric", "up-down" or a permutation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._operators import as_operator
from ._solvers.orders import CYCLIC, OrderLike, row_order
from ._solvers.system import System, settings
from ._support import checks as check
from ._support.memory import require_memory
from ._support.types import Array

__all__ = ["ErrorSplit", "error_split", "iteration_matrix", "limit", "spectrum"]

_MOST_ROWS_OR_COLUMNS = 20_000


class _Sweep:
    def __init__(self, A: Any, relaxation: float, order: OrderLike, damping: float) -> None:
        from scipy.linalg import solve_triangular

        settings(relaxation, damping, None)
        if isinstance(order, str):
            check.choice("order", order, CYCLIC)
        operator = as_operator(A)
        rows, columns = operator.core(check.DOUBLE).shape()
        check.whole("the larger side of a matrix to analyse", max(rows, columns), most=_MOST_ROWS_OR_COLUMNS)
        require_memory("the analysis", 8 * 4 * (rows + columns) ** 2)
        matrix = operator.to_sparse().astype(np.float64)
        system = System(matrix, np.zeros(rows), 1, images_per_member=0)
        self.A: Array = matrix.toarray()
        norms = np.square(self.A).sum(axis=1)
        self.M = np.zeros((columns, rows))
        for path in row_order(system, order, None, 0, for_gauge=False).core.rows(0, rows):
            live = [row for row in path if norms[row] > 0]
            # L times the relaxation, as dividing by a tiny one would overflow.
            lower = relaxation * np.tril(self.A[live] @ self.A[live].T, -1)
            lower += np.diag(norms[live] + damping * norms.max())
            step = np.zeros((columns, rows))
            if live:
                step[:, live] = relaxation * solve_triangular(lower, self.A[live], trans="T", lower=True).T
            self.M += step - step @ self.A @ self.M if self.M.any() else step
        self.G: Array = np.eye(columns) - self.M @ self.A

    def row_space(self) -> Array:
        """An orthonormal basis, as columns. The rows are normalised first, as their scale does not matter."""
        from scipy.linalg import orth

        norms = np.linalg.norm(self.A, axis=1, keepdims=True)
        return np.asarray(orth((self.A / np.where(norms > 0, norms, 1)).T))

    def limit(self, b: Array) -> Array:
        basis = self.row_space()
        x: Array = basis @ np.linalg.solve(basis.T @ self.M @ self.A @ basis, basis.T @ (self.M @ b))
        return x

    def data(self, name: str, b: ArrayLike) -> Array:
        data = check.finite(name, b).astype(np.float64).ravel()
        if len(data) != len(self.A):
            raise ValueError(f"{name} has {len(data)} entries, but A has {len(self.A)} rows")
        return data


def iteration_matrix(
    A: Any, relaxation: float = 0.7, order: OrderLike = "down", damping: float = 0.0, *, restricted: bool = False
) -> Array:
    """G, [n, n]; or if `restricted`, [rank, rank] on an orthonormal basis of the row space, with a norm below 1."""
    sweep = _Sweep(A, relaxation, order, damping)
    if not restricted:
        return sweep.G
    basis = sweep.row_space()
    return np.asarray(basis.T @ sweep.G @ basis)


def spectrum(A: Any, relaxation: float = 0.7, order: OrderLike = "down", damping: float = 0.0) -> Array:
    """The eigenvalues of G on the row space, the largest modulus first. On the null space G is the identity."""
    values = np.linalg.eigvals(iteration_matrix(A, relaxation, order, damping, restricted=True)).astype(complex)
    return values[np.argsort(-np.abs(values), kind="stable")]


def limit(A: Any, b: ArrayLike, relaxation: float = 0.7, order: OrderLike = "down", damping: float = 0.0) -> Array:
    """Where the sweeps from zero converge, [n]. For a consistent system it is the solution of least norm."""
    sweep = _Sweep(A, relaxation, order, damping)
    return sweep.limit(sweep.data("b", b))


@dataclass(frozen=True, kw_only=True)
class ErrorSplit:
    """The error of each iterate against the noise-free solution, as the sum of two parts.

    Attributes
    ----------
    iteration_error : [sweep, n], the error with noise-free data, which falls.
    noise_error : [sweep, n], what the noise adds, which grows towards `inverted_noise`.
    solution : [n], the limit with noise-free data.
    inverted_noise : [n], the limit with the noise alone as data.
    noise_bound : [sweep], the lower bound (1 − ‖G‖ᵏ) ‖inverted_noise‖ on the norm of the noise error.
    """

    iteration_error: Array
    noise_error: Array
    solution: Array
    inverted_noise: Array
    noise_bound: Array


def error_split(
    A: Any,
    clean: ArrayLike,
    noisy: ArrayLike,
    sweeps: int = 10,
    relaxation: float = 0.7,
    order: OrderLike = "down",
    damping: float = 0.0,
) -> ErrorSplit:
    """Splits the error after each of `sweeps` iterations on `noisy` data, given the `clean` data."""
    sweep, count = _Sweep(A, relaxation, order, damping), check.whole("sweeps", sweeps, 1, 10**7)
    require_memory("the error histories", 24 * count * len(sweep.G))
    exact = sweep.data("clean", clean)
    data = np.stack([exact, sweep.data("noisy", noisy) - exact], axis=1)
    history, x, source = np.empty((2, count, len(sweep.G))), np.zeros((len(sweep.G), 2)), sweep.M @ data
    for k in range(count):
        x = sweep.G @ x + source
        history[:, k] = x.T
    solution, inverted = sweep.limit(data).T
    basis = sweep.row_space()
    contraction = np.linalg.norm(sweep.G @ basis, 2) if basis.size else 0.0
    return ErrorSplit(
        iteration_error=history[0] - solution,
        noise_error=history[1],
        solution=solution,
        inverted_noise=inverted,
        noise_bound=(1 - contraction ** np.arange(1, count + 1)) * np.linalg.norm(inverted),
    )
