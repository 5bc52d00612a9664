"""A stored matrix with its right-hand side, as a scan."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._io.readers.errors import ScanError, reading
from .._io.readers.raw import RawScan
from .._io.readers.text import read_table
from .._operators.matrices.matrix import Matrix
from .._support.decisions import Decision, Source
from .._support.types import Array
from .arguments import Arguments
from .scan import in_memory
from .sinograms import Sinograms

#: Of a right-hand side in text. A larger one belongs in a .npy file.
_MOST_BYTES = 250 * 10**6
#: The arguments that may be given with a matrix.
_SUITABLE = ("rhs", "entry", "corrections", "without", "energy", "distance")


def matrix_scan(raw: RawScan, arguments: Arguments) -> Sinograms:
    path, rhs = arguments.name, arguments.rhs
    unfit = {"values": arguments.values in ("counts", "transmission"), "rings": arguments.rings}
    if names := [name for name in arguments.changed() if unfit.get(name, name not in _SUITABLE)]:
        raise ScanError(f"{path} holds a matrix, to which {' and '.join(names)} cannot apply")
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
    entries = matrix.to_sparse().nnz
    read = f"Read {raw.format}: {rows} × {columns}, {entries} entries, {data.size // rows} right-hand side(s)."
    decisions = (Decision("file", None, note, Source.FILE) for note in (read, *(raw.notes if rhs is None else [])))
    return replace(in_memory(data, matrix), decisions=tuple(decisions), arguments=arguments)


def _read_rhs(path: Path) -> Array:
    from .._io.readers import matrix_market

    if ".mtx" in path.suffixes:
        frames = matrix_market.read_dense(path)
        return frames.read(slice(0, 1)).squeeze()
    with reading(path):
        if path.suffix == ".npy":
            return np.asarray(np.load(path))
        return np.stack([values for _, values in read_table(path, _MOST_BYTES).columns], axis=1)
