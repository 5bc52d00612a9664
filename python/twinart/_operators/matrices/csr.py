"""Any sparse or dense matrix as checked CSR arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._support import checks as check
from ..._support.memory import require_memory
from ..._support.types import Array


def as_csr(matrix: Any) -> Any:
    """`matrix` itself if it is in CSR form, and otherwise a converted copy."""
    import scipy.sparse

    source: Any = matrix if scipy.sparse.issparse(matrix) else check.numeric("A", matrix, or_complex=True)
    check.real_dtype("A", source.dtype, or_complex=True)
    if len(source.shape) != 2 or 0 in source.shape:
        raise ValueError(f"A must be a matrix with at least one row and one column, not of shape {source.shape}")
    require_memory(f"a system of shape {source.shape}", 16.0 * sum(source.shape))
    if isinstance(source, np.ndarray):
        return _of_dense(check.finite("A", source, or_complex=True))
    if source.format == "csr":
        return source
    require_sound(source)
    # Converting sums duplicates, which small integer types could not hold.
    return (source if source.dtype.kind == "c" else source.astype(check.precision(source.dtype))).tocsr()


def _of_dense(array: Array) -> Any:
    """Several times as fast as SciPy's conversion, which goes by way of each entry's row and column."""
    import scipy.sparse

    values = array if array.dtype.kind == "c" else check.cast("A", array, check.precision(array.dtype))
    is_kept, index = values != 0, np.int32 if values.size < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(values.shape[1], dtype=index), values.shape)
    if is_kept.all():
        entries, offsets = (values.ravel(), columns.ravel()), np.arange(len(values) + 1) * values.shape[1]
    else:
        entries, offsets = (values[is_kept], columns[is_kept]), np.r_[0, np.cumsum(np.count_nonzero(is_kept, axis=1))]
    return scipy.sparse.csr_array((*entries, offsets.astype(index)), values.shape)


def require_sound(matrix: Any) -> None:
    """SciPy's conversions trust the index arrays, and crash on corrupt ones."""

    def require(holds: Any, cause: str) -> None:
        if not holds:
            raise ValueError(f"malformed {matrix.format.upper()} matrix: {cause}")

    def require_within(kind: str, indices: Any, count: int) -> None:
        require(indices.ndim == 1 and indices.dtype.kind in "iu", f"the {kind} indices are not a list of integers")
        require(len(indices) == len(matrix.data), f"{len(indices)} {kind} indices for {len(matrix.data)} values")
        inside = indices.size == 0 or (indices.min() >= 0 and indices.max() < count)
        require(inside, f"a {kind} index is out of range (negative, or {count} and above)")

    rows, columns = np.array(matrix.shape) // getattr(matrix, "blocksize", 1)
    if matrix.format == "coo":
        require_within("row", matrix.row, rows)
        require_within("column", matrix.col, columns)
    elif matrix.format in ("csr", "csc", "bsr"):
        lines, kind, count = (columns, "row", rows) if matrix.format == "csc" else (rows, "column", columns)
        offsets = matrix.indptr
        require(offsets.shape == (lines + 1,) and offsets.dtype.kind in "iu", f"indptr must be {lines + 1} integers")
        require(offsets[0] == 0 and np.all(offsets[1:] >= offsets[:-1]), "indptr must start at 0 and never fall")
        require(offsets[-1] <= len(matrix.data), f"indptr ends at {offsets[-1]}, past the {len(matrix.data)} values")
        require_within(kind, matrix.indices, count)


def csr_operator(matrix: Any, dtype: np.dtype[Any]) -> _core.Operator:
    """Reads the matrix in place where its arrays allow, and otherwise a tidied copy."""
    values = check.cast("A", check.numeric("A", matrix.data), dtype)
    index = matrix.indices.dtype
    if index in (np.int32, np.int64) and matrix.indptr.dtype == index and len(matrix.indptr) == matrix.shape[0] + 1:
        try:
            offsets, columns = (check.cast("A", array, index) for array in (matrix.indptr, matrix.indices))
            return _core.Operator.csr(matrix.shape[1], offsets, columns, values)
        except (ValueError, TypeError):
            pass  # Either it is only untidy, or the checks below name the cause.
    import scipy.sparse

    require_sound(matrix)
    arrays = (values, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64))
    tidy = scipy.sparse.csr_array(arrays, shape=matrix.shape, copy=True)
    tidy.sum_duplicates()
    return _core.Operator.csr(tidy.shape[1], tidy.indptr, tidy.indices, tidy.data)
