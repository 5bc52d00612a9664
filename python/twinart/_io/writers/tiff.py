"""A page for each slice."""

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
    return json.dumps(volume.metadata | {"shape": volume.shape})


def _written(path: Path, volume: Volume, slices: Iterator[Array] | None) -> int:
    """Returns where the voxels start. Without any, they are left blank."""
    resolution: dict[str, Any] = {}
    count, pixel = math.prod(volume.shape[:-2]), volume.metadata["pixel_size"]
    in_mm = millimetres(volume.metadata["length_unit"])
    depth: list[tuple[str, str, int, str, bool]] = []
    if pixel is not None and 1e-8 < pixel * (in_mm or 1) < 1e8:
        density = (10 / in_mm if in_mm else 1) / pixel
        resolution = {"resolution": (density, density), "resolutionunit": "CENTIMETER" if in_mm else "NONE"}
        spacing, unit = volume.spacings[0] / pixel / density, "cm" if in_mm else "pixel"
        # ImageJ reads the depth only from a description of its own. libtiff warns of a second one, so it is left out
        # where ImageJ's default of 1 is right.
        if count > 1 and not math.isclose(spacing, 1):
            text = f"ImageJ=1.11a\nimages={count}\nslices={count}\nloop=false\nunit={unit}\nspacing={spacing}\n"
            depth = [("ImageDescription", "s", 0, text, True)]
    place = tifffile.imwrite(
        path,
        slices,
        shape=volume.shape,
        dtype=volume.dtype,
        bigtiff=math.prod(volume.shape) * volume.dtype.itemsize > MOST_BYTES,
        photometric="minisblack",
        description=_description(volume),
        metadata=None,
        extratags=depth,
        software=f"twinart {volume.metadata['twinart_version']}",
        returnoffset=True,
        **resolution,
    )
    return place[0] if place else 0
