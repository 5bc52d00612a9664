"""Tells the layouts of an HDF5 file apart."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py

from . import bliss, data_exchange, h5, nxtomo
from .channels import Channels
from .errors import ScanError
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request
from .variables import Variables, is_in_time, scan_of


def read(path: Path, request: Request) -> RawScan:
    with h5.open_file(path) as file:
        if groups := data_exchange.groups(file):
            return data_exchange.read(groups, request)
        if entries := nxtomo.entries(file):
            return nxtomo.read(entries, request)
        if sequences := bliss.sequences(file, request):
            return bliss.read(sequences, request)
        arrays = Arrays(file)
        if any(len(shape) > 1 for shape in arrays.shapes.values()):
            return scan_of(arrays, path, "HDF5", "C", request)
        held = ", ".join(list(file)[:8]) or "nothing"
    raise ScanError(f"{path} is missing both the dataset /exchange/data and an NXtomo entry; it holds {held}")


class Arrays(Variables):
    """The numeric datasets of a file in no known layout, by their paths."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.shapes: dict[str, tuple[int, ...]] = {}
        #: The signals of NXdata groups that have a fourth axis; and those where it is one of channels.
        self._spectra: dict[str, Channels] = {}
        self._signals: list[str] = []
        file.visititems(self._note)
        for name in (name for name in self._signals if not is_in_time(name, self.shapes)):
            self._spectra[name] = Channels.of(Dataset.of(file, name), may_be_colours=False)
            self.shapes[name] = tuple(count for count in self.shapes[name][:3] if count > 1)

    def _note(self, name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.size:
            self.shapes[name] = item.shape
            group = self._file[name.rpartition("/")[0] or "/"]
            if item.ndim == 4 and h5.text(group.attrs.get("signal")) == name.rpartition("/")[2]:
                self._signals.append(name)

    def unit(self, name: str) -> str:
        return h5.unit_of(self._file[name])

    def matrices(self) -> list[str]:
        return []

    def value(self, name: str) -> Any:
        return self._file[name][()]

    def frames(self, name: str) -> Frames:
        source = self._spectra.get(name) or Dataset.of(self._file, name)
        frames = Frames.of(source, f"/{name} in {self._file.filename}")
        # A pencil beam that scans one line leaves an axis of one.
        return frames.permuted((0, 2, 1)) if name in self._spectra and frames.shape[2] == 1 else frames

    def signals(self) -> list[str]:
        return self._signals
