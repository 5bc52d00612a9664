"""One real or complex array from a file: a right-hand side, weights, bounds, or a dense matrix."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._support.types import Array
from . import matrix_market, read
from .errors import ScanError, reading
from .raw import Request
from .text import read_table

#: Of a table in text. A larger one belongs in a .npy file.
_MOST_BYTES = 250 * 10**6


def read_array(path: Path) -> Array:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    endings = [ending.lower() for ending in path.suffixes]
    with reading(path):
        if ".mtx" in endings:
            array = matrix_market.read_array(path)
        elif endings[-1:] == [".npy"]:
            array = np.load(path)
        elif endings[-1:] in ([".mat"], [".npz"], [".h5"]):
            raw = read(path, Request(of_a_system="data"))
            array = raw.matrix if raw.rhs is None else raw.rhs
        else:
            array = np.stack([values for _, values in read_table(path, _MOST_BYTES).columns], axis=1)
        array = np.asarray(array.toarray() if hasattr(array, "toarray") else array)
    if array.dtype.kind not in "biufc":
        raise ScanError(f"{path} holds no array of numbers")
    return array
