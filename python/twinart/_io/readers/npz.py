"""A NumPy .npz archive of named arrays, or a sparse matrix saved by SciPy."""

from __future__ import annotations

import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from . import npy
from .frames import Frames
from .raw import RawScan, Request
from .variables import Variables, scan_of


def read(path: Path, request: Request) -> RawScan:
    with zipfile.ZipFile(path) as archive:
        variables = Archive(archive, path)
        if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            return RawScan("SciPy sparse matrix", None, matrix=scipy.sparse.load_npz(path))
        return scan_of(variables, path, "NumPy .npz", "C", request)


class Archive(Variables):
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                shape, _, dtype = npy.header(file)
            if dtype.kind in "biufc":
                self.shapes[name.removesuffix(".npy")] = shape

    def matrices(self) -> list[str]:
        return []

    def value(self, name: str) -> Any:
        with self._archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file)

    def frames(self, name: str) -> Frames:
        entry, what = self._archive.getinfo(f"{name}.npy"), f"'{name}' in {self._path}"
        if entry.compress_type != zipfile.ZIP_STORED:
            with self._archive.open(entry) as member:
                return npy.frames_at(member, self._path, what, entry.filename)
        with self._path.open("rb") as file:
            # A stored member follows its local header: 30 bytes that end in the lengths of two more fields.
            file.seek(entry.header_offset + 26)
            file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
            return npy.frames_at(file, self._path, what)
