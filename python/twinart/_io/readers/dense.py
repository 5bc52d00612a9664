"""One real or complex array from a file: a right-hand side, weights, bounds, or a dense matrix."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._support.types import Array
from . import format_of, matrix_market, read
from .errors import ScanError, reading
from .raw import Request
from .text import read_table

#: Of a table in text. A larger one belongs in a .npy file.
_MOST_BYTES = 250 * 10**6
_OF_SYSTEMS = ("matrix_market", "npy", "npz", "matlab")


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


def read_array_or_picture(path: Path) -> Array:
    """Also a picture, or a volume in any format that holds frames. A .npy file stays on the disk."""
    ending = path.suffix.lower()
    if path.is_file() and ending == ".npy":
        with reading(path):
            mapped: Array = np.load(path, mmap_mode="r")
        if mapped.dtype.kind in "biuf":
            return mapped
    if not path.exists() or (path.is_file() and format_of(path) in (None, *_OF_SYSTEMS)):
        return read_array(path)
    if ending == ".h5":
        with suppress(ScanError):
            return read_array(path)
    if (frames := read(path, Request(plain=True, for_references=True)).projections) is None:
        raise ScanError(f"{path} holds no picture or volume")
    return frames.read(slice(0, frames.shape[1]))
