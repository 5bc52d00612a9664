"""A Zarr store: one array, a group of named arrays, or an OME-Zarr image."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import import_extra
from .arrays import Sliced
from .channels import Channels
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import StoredArray
from .variables import Variables, scan_of


def read(path: Path, request: Request) -> RawScan:
    root = import_extra("zarr", "zarr").open(str(path), mode="r")
    attributes = dict(root.attrs)
    if hasattr(root, "shape"):
        scan = RawScan("Zarr", Frames.of(Sliced(root, (path,)), str(path)))
    elif (images := attributes.get("ome", attributes).get("multiscales")) and request.entry is None:
        scan = _of_ome(root, images[0], path)
    else:
        scan = scan_of(_Group(root, path), path, "Zarr", "C", request)
    scan.reconstructed = "twinart wrote it" * bool({"twinart", "twinart_version"} & set(attributes))
    return scan


def _of_ome(root: Any, image: dict[str, Any], path: Path) -> RawScan:
    """The finest level. Its z is the views, or its time if it has no z."""
    level, axes = image["datasets"][0], image.get("axes", "tczyx")
    source: StoredArray = Sliced(root[level["path"]], (path / level["path"],))
    names = [axis["name"] if isinstance(axis, dict) else axis for axis in axes]
    counts = dict(zip(names, source.shape, strict=True))
    if min(counts.get(name, 1) for name in "tcz") > 1:
        raise ScanError(
            f"{path} has both time and channels, and only one of them can be read; give one channel's array"
        )
    for name in (name for name in "zct" if counts.get(name) == 1):
        source = Channels(source, 1, 0, names.index(name))
        names.remove(name)
    if "c" in names:
        source = Channels(source, counts["c"], 0, names.index("c"))
    scan = RawScan("OME-Zarr", Frames.of(source, str(path)))
    scales = [move["scale"] for move in level.get("coordinateTransformations", ()) if "scale" in move]
    if "t" in names and scales and (unit := axes[0].get("unit")):
        scan.take_times(scales[0][0] * np.arange(counts["t"]), unit)
    return scan


class _Group(Variables):
    def __init__(self, root: Any, path: Path) -> None:
        members = root.members(max_depth=None)
        self._arrays = {name: one for name, one in sorted(members, key=lambda pair: pair[0]) if hasattr(one, "shape")}
        self._path = path
        self.shapes = {name: one.shape for name, one in self._arrays.items() if one.dtype.kind in "biuf" and one.size}

    def matrices(self) -> list[str]:
        return []

    def value(self, name: str) -> Any:
        return self._arrays[name][...]

    def unit(self, name: str) -> str:
        attributes = self._arrays[name].attrs
        return str(attributes.get("units", attributes.get("unit", "")))

    def frames(self, name: str) -> Frames:
        return Frames.of(Sliced(self._arrays[name], (self._path / name,)), f"{name} in {self._path}")
