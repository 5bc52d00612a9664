"""A bare NumPy array, which has no room for metadata."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": volume.dtype.str, "fortran_order": False, "shape": volume.shape}
        )
        for image in volume.slices:
            file.write(image.tobytes())
