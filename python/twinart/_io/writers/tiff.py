"""A page for each slice."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import tifffile

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    resolution: dict[str, Any] = {}
    count, pixel, in_mm = (
        math.prod(volume.shape[:-2]),
        volume.metadata["pixel_size"],
        volume.metadata["length_unit"] == "mm",
    )
    for_imagej = {"ImageJ": "1.11a", "images": count, "slices": count, "loop": "false"}
    if pixel is not None and 1e-8 < pixel < 1e8:
        density = (10 if in_mm else 1) / pixel
        resolution = {"resolution": (density, density), "resolutionunit": "CENTIMETER" if in_mm else "NONE"}
        for_imagej |= {"unit": "cm" if in_mm else "pixel", "spacing": volume.depth / density}
    tifffile.imwrite(
        path,
        volume.slices,
        shape=volume.shape,
        dtype=volume.dtype,
        bigtiff=math.prod(volume.shape) * volume.dtype.itemsize > 2**32 - 2**28,
        photometric="minisblack",
        # Two descriptions: most programs show the first, and ImageJ reads the last.
        description=json.dumps(volume.metadata | {"shape": volume.shape}),
        metadata=None,
        extratags=[
            ("ImageDescription", "s", 0, "".join(f"{key}={value}\n" for key, value in for_imagej.items()), True)
        ],
        software=f"twinart {volume.metadata['twinart_version']}",
        **resolution,
    )
