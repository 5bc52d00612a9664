"""A stored matrix with its right-hand side, as a scan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.raw import RawScan
from .._operators.matrices.matrix import Matrix
from .._support.decisions import Decision, Source, counted
from .arguments import Arguments
from .in_memory import in_memory
from .sinograms import Sinograms

#: The arguments that may be given with a matrix.
_SUITABLE = ("rhs", "entry", "corrections", "without", "energy", "distance")


def matrix_scan(raw: RawScan, arguments: Arguments) -> Sinograms:
    from .._io.readers import dense

    path, rhs = arguments.name, arguments.rhs
    unfit = {"values": arguments.values in ("counts", "transmission"), "rings": arguments.rings}
    if names := [name for name in arguments.changed() if unfit.get(name, name not in _SUITABLE)]:
        raise ScanError(f"{path} holds a matrix, to which {' and '.join(names)} cannot apply")
    rows, columns = raw.matrix.shape
    if (data := raw.rhs if rhs is None else dense.read_array(rhs)) is None:
        raise ScanError(f"the right-hand side b is missing from {path}; give it with --rhs FILE")
    data = np.squeeze(data)
    if data.size == rows:
        data = data.ravel("F" if raw.folding == "F" else "C")
    elif data.ndim != 2 or len(data) != rows:
        raise ScanError(f"the right-hand side has shape {data.shape}, but the matrix has {rows} rows")
    matrix = Matrix(raw.matrix, by_columns=raw.folding == "F")
    entries = f"{matrix.to_sparse().nnz}{' complex' * matrix.is_complex} entries"
    read = f"Read {raw.format}: {rows} × {columns}, {entries}, {counted(data.size // rows, 'right-hand side')}."
    decisions = (Decision("file", None, note, Source.FILE) for note in (read, *(raw.notes if rhs is None else [])))
    return replace(in_memory(data, matrix), decisions=tuple(decisions), arguments=arguments)
