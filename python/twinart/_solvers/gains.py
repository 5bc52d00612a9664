"""The diagonal matrices M and D of the simultaneous methods, whose step is ω D Aᵀ M (b − A x)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.types import Array
from .system import System

KINDS = ("sart", "landweber", "cimmino", "cav", "drop")


def _inverse(values: Array, least: float = 0.0) -> Array:
    """0 for what is no larger than `least` times the largest."""
    inverse: Array = np.divide(1, values, out=np.zeros_like(values), where=values > least * values.max())
    return inverse


def by_sums(system: System) -> tuple[Array, Array]:
    """The inverse sums of the rows and of the columns, from two products."""
    rows, columns = system.shape
    sums = (
        system.apply_all(np.ones((1, columns), system.dtype)),
        system.apply_all(np.ones((1, rows), system.dtype), transposed=True),
    )
    return _inverse(sums[0][0], 1e-6), _inverse(sums[1][0], 1e-6)


def of_kind(system: System, kind: str) -> tuple[Array, Array]:
    """M and D, as vectors."""
    (rows, columns), operator = system.shape, system.operator
    if kind == "landweber":
        return np.ones(rows), np.ones(columns)
    if kind == "cimmino":
        return _inverse(rows * system.core.squared_norms(system.threads)), np.ones(columns)
    if kind == "sart" and (operator.is_nonnegative or not operator.has_rows):
        ones = np.ones((1, columns), system.dtype)
        if not operator.is_nonnegative and (sums := system.apply_all(ones)).min() <= -1e-3 * sums.max():
            raise ValueError("kind='sart' needs a linear operator without negative entries; use kind='landweber'")
        return by_sums(system)
    sizes: Any = operator.to_sparse().astype(np.float64, copy=True)
    sizes.sum_duplicates()
    sizes.data = np.abs(sizes.data)
    if kind == "sart":
        return _inverse(sizes @ np.ones(columns)), _inverse(sizes.T @ np.ones(rows))
    counts = np.bincount(sizes.indices, sizes.data > 0, columns).astype(np.float64)
    sizes.data **= 2
    if kind == "cav":
        return _inverse(sizes @ counts), np.ones(columns)
    return _inverse(sizes @ np.ones(columns)), _inverse(counts)


def spectral_radius(system: System, row_gains: Array, column_gains: Array) -> float:
    """Of D Aᵀ M A, by Lanczos's method. It is a little low if anything."""
    roots, vector = np.sqrt(column_gains, dtype=np.float64), np.random.default_rng(0).random(system.shape[1]) - 0.25
    vector, before, diagonal, beside = vector / np.linalg.norm(vector), 0 * vector, list[float](), [0.0]
    for _ in range(min(12, system.shape[1])):
        data = row_gains * system.apply_all((roots * vector)[None].astype(system.dtype))[0]
        product = roots * system.apply_all(data[None].astype(system.dtype), transposed=True)[0]
        diagonal.append(float(np.sum(product * vector)))
        product -= diagonal[-1] * vector + beside[-1] * before
        beside.append(float(np.sqrt(np.sum(product**2))))
        if beside[-1] <= 1e-5 * max(diagonal):
            break
        before, vector = vector, product / beside[-1]
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
