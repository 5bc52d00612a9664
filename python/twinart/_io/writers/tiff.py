"""A page for each slice. A series is an ImageJ hyperstack, whose channels must come in turn within each slice."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from ..._support.types import Array
from ..._support.units import millimetres
from .volume import Volume

#: Of the voxels. A larger file is a BigTIFF.
MOST_BYTES = 2**32 - 2**28


def write(path: Path, volume: Volume) -> None:
    _written(path, volume, volume.slices)


def lay_out(path: Path, volume: Volume) -> int:
    return _written(path, volume, None)


def complete(path: Path, volume: Volume) -> None:
    with tifffile.TiffFile(path, mode="r+") as file:
        tag = file.pages.first.tags["ImageDescription"]
        tag.overwrite(_description(volume))


def _description(volume: Volume) -> str:
    if not volume.series_axis:
        return json.dumps(volume.metadata | {"shape": volume.shape})
    depth = "Z" * (len(volume.shape) - 3)
    axes = f"T{depth}YX" if volume.series_axis == "time" else f"{depth}CYX"
    return json.dumps(volume.metadata | {"shape": _shape(volume), "axes": axes})


def _shape(volume: Volume) -> tuple[int, ...]:
    shape = volume.shape
    return (*shape[1:-2], shape[0], *shape[-2:]) if volume.series_axis == "channel" else shape


def _for_imagej(volume: Volume, unit: str, spacing: float) -> str:
    """ImageJ reads the depth and the axes only from a description of its own. libtiff warns of a second one, so it is
    empty where ImageJ's defaults are right."""
    count, slices = math.prod(volume.shape[:-2]), volume.counts[2]
    lines = {"ImageJ": "1.11a", "images": count, "slices": slices, "loop": "false", "unit": unit, "spacing": spacing}
    if volume.series_axis:
        lines |= {"frames" if volume.series_axis == "time" else "channels": volume.shape[0]}
        lines |= {"hyperstack": "true", "mode": "grayscale"} | (
            {"finterval": volume.interval} if volume.interval else {}
        )
    elif count == 1 or math.isclose(spacing, 1):
        return ""
    return "".join(f"{name}={value}\n" for name, value in lines.items())


def _written(path: Path, volume: Volume, slices: Iterator[Array] | None) -> int:
    """Returns where the voxels start. Without any, they are left blank."""
    resolution: dict[str, Any] = {}
    pixel, spacing, unit = volume.metadata["pixel_size"], 1.0, "pixel"
    in_mm = millimetres(volume.metadata["length_unit"])
    if pixel is not None and 1e-8 < pixel * (in_mm or 1) < 1e8:
        density = (10 / in_mm if in_mm else 1) / pixel
        resolution = {"resolution": (density, density), "resolutionunit": "CENTIMETER" if in_mm else "NONE"}
        spacing, unit = volume.spacings[0] / pixel / density, "cm" if in_mm else "pixel"
    place = tifffile.imwrite(
        path,
        slices,
        shape=_shape(volume),
        dtype=volume.dtype,
        bigtiff=math.prod(volume.shape) * volume.dtype.itemsize > MOST_BYTES,
        photometric="minisblack",
        description=_description(volume),
        metadata=None,
        extratags=[("ImageDescription", "s", 0, text, True)] if (text := _for_imagej(volume, unit, spacing)) else [],
        software=f"twinart {volume.metadata['twinart_version']}",
        returnoffset=True,
        **resolution,
    )
    return place[0] if place else 0
