"""A list of each view's vectors in a text or .npy file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading
from .text import read_table

#: Room for the most views that a scan may have.
_MOST_BYTES = 350 * 10**6


def read_vector_list(path: Path) -> Array:
    """[view, 12]. A text file may number its lines in a first column."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            return np.asarray(np.load(path))
    table = np.stack([values for _, values in read_table(path, _MOST_BYTES).columns], axis=1)
    if table.shape[1] == 13 and table[0, 0] in (0, 1) and np.all(np.diff(table[:, 0]) == 1):
        return table[:, 1:]
    if table.shape[1] != 12:
        raise ScanError(f"{path} has {table.shape[1]} numbers in each line, and a view's vectors are 12")
    return table
