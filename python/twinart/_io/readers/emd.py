"""The two HDF5 layouts that are called EMD: Berkeley's, and that of Thermo Fisher's Velox."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._support.types import Array
from . import axis_units, h5, hdf5
from .choice import choose
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request
from .sources import FramesLast


def read(path: Path, request: Request) -> RawScan:
    with h5.open_file(path) as file:
        groups: list[Any] = []
        file.visititems(lambda _, item: groups.append(item) if _holds_images(item) else None)
        groups.sort(key=lambda group: -group["Data" if "Metadata" in group else "data"].ndim)
        # An entry may also name a dataset, as in any HDF5 file.
        if groups and not isinstance(file.get(request.entry or "/"), h5py.Dataset):
            place, doubts = choose([group.name for group in groups], request.entry, "series of images")
            scan = (_of_velox if "Metadata" in groups[place] else _of_berkeley)(groups[place])
            scan.warnings += doubts
            return scan
    return hdf5.read(path, request)


def _holds_images(item: Any) -> bool:
    if not isinstance(item, h5py.Group):
        return False
    if item.parent.name == "/Data/Image":
        return "Data" in item and "Metadata" in item
    return h5.text(item.attrs.get("emd_group_type")) in ("1", "array") and getattr(item.get("data"), "ndim", 0) in (
        2,
        3,
    )


def _of_berkeley(group: Any) -> RawScan:
    source = Dataset.of(group, "data")
    scan, first = RawScan("EMD", Frames.of(source, group.name)), 0 if "dim0" in group else 1
    axes = [group.get(f"dim{first + axis}") for axis in range(len(source.shape))]
    if all(h5.number(axis) is not None for axis in axes):
        axis_units.take(
            scan, [(_places(one[()], n), h5.unit_of(one)) for one, n in zip(axes, source.shape, strict=True)]
        )
    return scan


def _places(stored: Array, count: int) -> Array:
    """An even axis may list only its first two."""
    listed = np.ravel(stored).astype(float)
    return listed[0] + np.diff(listed) * np.arange(count) if len(listed) == 2 else listed


def _of_velox(group: Any) -> RawScan:
    """Each frame has a column of JSON, in metres and radians."""
    source = Dataset.of(group, "Data")
    # With the frames last, no row lies in one piece.
    source = replace(source, grain=group["Data"].chunks or source.shape, offset=None)
    scan = RawScan("Velox EMD", Frames.of(FramesLast(source), group.name))
    frames = [json.loads(column.tobytes().partition(b"\0")[0]) for column in group["Metadata"][()].T]
    pixel = frames[0].get("BinaryResult", {})
    if pixel.get("PixelUnitX") == "m":
        scan.take_pitch(*(1e3 * float(pixel["PixelSize"][side]) for side in ("width", "height")))
    tilts = [frame.get("Stage", {}).get("AlphaTilt") for frame in frames]
    if None not in tilts and (len(tilts) == 1 or len(set(tilts)) > 1):
        scan.angles, scan.angle_unit = np.array(tilts, float), "radians"
    return scan
