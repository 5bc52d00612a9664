"""A bare NumPy array, which has no room for metadata."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    offset = lay_out(path, volume)
    with path.open("rb+") as file:
        file.seek(offset)
        for image in volume.slices:
            file.write(image.tobytes())


def lay_out(path: Path, volume: Volume) -> int:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": volume.dtype.str, "fortran_order": False, "shape": volume.shape}
        )
        return file.tell()


def complete(path: Path, volume: Volume) -> None:
    """The header was all."""
