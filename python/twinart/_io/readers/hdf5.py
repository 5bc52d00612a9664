"""Tells the layouts of an HDF5 file apart."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py

from . import data_exchange, h5, nxtomo
from .errors import ScanError
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request
from .variables import Variables, scan_of


def read(path: Path, request: Request) -> RawScan:
    with h5.open_file(path) as file:
        if groups := data_exchange.groups(file):
            return data_exchange.read(groups, request)
        if entries := nxtomo.entries(file):
            return nxtomo.read(entries, request)
        arrays = _Arrays(file)
        if any(len(shape) > 1 for shape in arrays.shapes.values()):
            return scan_of(arrays, path, "HDF5", "C", request)
        held = ", ".join(list(file)[:8]) or "nothing"
    raise ScanError(f"{path} is missing both the dataset /exchange/data and an NXtomo entry; it holds {held}")


class _Arrays(Variables):
    """The numeric datasets of a file in no known layout, by their paths."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.shapes: dict[str, tuple[int, ...]] = {}
        file.visititems(self._note)

    def _note(self, name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.size:
            self.shapes[name] = item.shape

    def unit(self, name: str) -> str:
        return h5.unit_of(self._file[name])

    def matrices(self) -> list[str]:
        return []

    def value(self, name: str) -> Any:
        return self._file[name][()]

    def frames(self, name: str) -> Frames:
        return Frames.of(Dataset.of(self._file, name), f"/{name} in {self._file.filename}")
