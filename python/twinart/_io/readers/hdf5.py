"""Tells the layouts of an HDF5 file apart."""

from __future__ import annotations

from pathlib import Path

from . import data_exchange, h5, nxtomo
from .errors import ScanError
from .raw import RawScan


def read(path: Path) -> RawScan:
    with h5.open_file(path) as file:
        if "exchange" in file:
            return data_exchange.read(file)
        if entries := nxtomo.entries(file):
            return nxtomo.read(entries)
        held = ", ".join(list(file)[:8]) or "nothing"
    raise ScanError(f"{path} is missing both the dataset /exchange/data and an NXtomo entry; it holds {held}")
