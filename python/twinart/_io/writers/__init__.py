"""Output formats. One that is a single file is a module with `write(path, volume)`, listed in `_BY_ENDING`."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from pathlib import Path

from .volume import Volume

_BY_ENDING = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".npy": "npy",
    ".png": "png",
    ".zarr": "zarr",
}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _BY_ENDING:
        raise ValueError(f"cannot tell the output format from the ending of {path}; use one of {', '.join(_BY_ENDING)}")
    return _BY_ENDING[path.suffix.lower()]


def writer(format_name: str) -> Callable[[Path, Volume], None]:
    write: Callable[[Path, Volume], None] = importlib.import_module(f".{format_name}", __name__).write
    return write
