"""A NumPy .npy file."""

from __future__ import annotations

from pathlib import Path
from typing import IO, Any

import numpy as np

from .frames import Frames
from .raw import RawScan, Request
from .sources import Contiguous


def read(path: Path, request: Request) -> RawScan:
    if request.of_a_system and np.load(path, mmap_mode="r").ndim == 2:
        return RawScan("NumPy .npy", None, matrix=np.load(path))
    with path.open("rb") as file:
        return RawScan("NumPy .npy", frames_at(file, path, str(path)))


def header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the dtype."""
    first = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)


def frames_at(file: IO[bytes], path: Path, what: str, member: str | None = None) -> Frames:
    """The array whose header `file` is about to read."""
    shape, fortran, dtype = header(file)
    if len(shape) == 1:
        shape = (1, *shape)
    source = Contiguous(path, file.tell(), shape[::-1] if fortran else shape, dtype, member)
    return Frames.of(source, what, backwards=fortran)
