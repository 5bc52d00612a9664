"""From a file to a `RawScan`. A format is one module with a `read(path, request)`, listed in `_choose`."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from pathlib import Path

from .errors import ScanError, reading
from .raw import RawScan, Request

_BY_SIGNATURE = {
    b"MATLAB": "matlab",
    b"\x89HDF": "hdf5",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x93NUMPY": "npy",
    b"%%MatrixMarket": "matrix_market",
}
_BY_ENDING = {
    "hdf5": (".h5", ".hdf5", ".hdf", ".nx", ".nxs"),
    "matlab": (".mat",),
    "matrix_market": (".mtx", ".mtx.gz", ".mm"),
    "npy": (".npy",),
    "npz": (".npz",),
    "tiff": (".tif", ".tiff"),
}


def read(path: Path, request: Request) -> RawScan:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    with reading(path):
        reader: Callable[[Path, Request], RawScan] = importlib.import_module(f".{_choose(path)}", __name__).read
        return reader(path.absolute(), request)


def _choose(path: Path) -> str:
    if path.is_dir():
        return "folder"
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise ScanError(f"{path} is empty")
    for signature, module in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return module
    for module, endings in _BY_ENDING.items():
        if path.name.lower().endswith(endings):
            return module
    raise ScanError(f"{path} is in no format that twinart reads: HDF5, NeXus, TIFF, .npy, .npz, .mat or Matrix Market")
