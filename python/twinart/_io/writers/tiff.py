"""A page for each slice."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import tifffile

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    resolution: dict[str, Any] = {}
    pixel, in_mm = volume.metadata["pixel_size"], volume.metadata["length_unit"] == "mm"
    if pixel is not None and 1e-8 < pixel < 1e8:
        density = (10 if in_mm else 1) / pixel
        resolution = {"resolution": (density, density), "resolutionunit": "CENTIMETER" if in_mm else "NONE"}
    tifffile.imwrite(
        path,
        volume.slices,
        shape=volume.shape,
        dtype=volume.dtype,
        bigtiff=math.prod(volume.shape) * volume.dtype.itemsize > 2**32 - 2**28,
        photometric="minisblack",
        metadata=volume.metadata,
        software=f"twinart {volume.metadata['twinart_version']}",
        **resolution,
    )
