"""The Data Exchange layout of HDF5."""

from __future__ import annotations

from typing import Any

from . import h5
from .frames import Frames
from .raw import RawScan

_PITCHES = ("actual_pixel_size_x", "x_actual_pixel_size")


def read(file: Any) -> RawScan:
    group = file["exchange"]
    scan = RawScan("Data Exchange HDF5", _frames(group, "data"))
    for frames, name in ((scan.flats, "data_white"), (scan.darks, "data_dark")):
        if name in group and h5.require(group, name).size:
            frames.append(_frames(group, name))
    if "theta" in group:
        theta = h5.require(group, "theta")
        scan.angles, scan.angle_unit = theta[()], h5.unit_of(theta)
    else:
        scan.notes.append("The dataset /exchange/theta is missing.")
    if h5.unit_of(group["data"]).lower() == "counts":
        scan.values = "counts"
    for name in _PITCHES:
        h5.take_pitch(scan, file.get(f"measurement/instrument/detector/{name}"))
    return scan


def _frames(group: Any, name: str) -> Frames:
    frames = Frames.of(h5.Dataset.of(group, name), f"/exchange/{name}")
    axes = ["theta" if axis.startswith("theta") else axis for axis in h5.text(group[name].attrs.get("axes")).split(":")]
    if frames.is_stack and sorted(axes) == ["theta", "x", "y"]:
        return frames.permuted((axes.index("theta"), axes.index("y"), axes.index("x")))
    return frames
