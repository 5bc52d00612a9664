"""A stored matrix with its right-hand side, as a scan."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._io.readers.errors import ScanError, reading
from .._io.readers.raw import RawScan
from .._io.readers.text import read_table
from .._operators.matrix import Matrix
from .._support.types import Array
from .scan import in_memory
from .sinograms import Sinograms


def matrix_scan(raw: RawScan, path: Path, rhs: Path | None) -> Sinograms:
    rows, columns = raw.matrix.shape
    if rhs is not None:
        data = _read_rhs(rhs)
    elif raw.projections is not None:
        data = raw.projections.read(slice(0, raw.projections.shape[1])).squeeze()
    else:
        raise ScanError(f"the right-hand side b is missing from {path}; give it with --rhs FILE")
    if data.size == rows:
        data = data.ravel("F" if raw.folding == "F" else "C")
    elif data.ndim != 2 or len(data) != rows:
        raise ScanError(f"the right-hand side has shape {data.shape}, but the matrix has {rows} rows")
    matrix = Matrix(raw.matrix, by_columns=raw.folding == "F")
    read = f"Read {raw.format}: {rows} × {columns}, {matrix.to_sparse().nnz} entries, {data.size // rows} right-hand side(s)."
    return replace(in_memory(data, matrix), notes=(read, *(raw.notes if rhs is None else [])))


def _read_rhs(path: Path) -> Array:
    from .._io.readers import matrix_market

    if ".mtx" in path.suffixes:
        frames = matrix_market.read_dense(path)
        return frames.read(slice(0, 1)).squeeze()
    with reading(path):
        if path.suffix == ".npy":
            return np.asarray(np.load(path))
        return np.stack([values for _, values in read_table(path).columns], axis=1)
