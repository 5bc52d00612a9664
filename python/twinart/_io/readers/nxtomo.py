"""The NXtomo application definition of NeXus."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from . import h5
from .errors import ScanError
from .frames import Frames
from .raw import RawScan

_PROJECTION, _FLAT, _DARK = 0, 1, 2


def entries(group: Any, depth: int = 2) -> list[Any]:
    """The entries and sub-entries that hold a tomography."""
    found = []
    for child in (group.get(name) for name in group):
        if isinstance(child, h5py.Group):
            declared = "NXtomo" in (h5.text(child.get("definition")), h5.text(child.attrs.get("definition")))
            if declared or any("image_key" in detector for detector in _detectors(child)):
                found.append(child)
            elif depth > 1:
                found += entries(child, depth - 1)
    return found


def _children(group: Any, kind: str) -> list[Any]:
    """By NeXus class, or by the usual name."""
    children = ((name, group.get(name)) for name in group)
    groups = [(name, child) for name, child in children if isinstance(child, h5py.Group)]
    return [child for name, child in groups if name == kind or h5.text(child.attrs.get("NX_class")) == f"NX{kind}"]


def _detectors(entry: Any) -> list[Any]:
    return [detector for instrument in _children(entry, "instrument") for detector in _children(instrument, "detector")]


def read(found: list[Any]) -> RawScan:
    entry = found[0]
    places = [*_detectors(entry), *_children(entry, "data"), *_children(entry, "sample")]

    def holder(name: str) -> Any:
        return next((place for place in places if name in place), None)

    for name in ("data", "image_key"):
        if holder(name) is None:
            raise ScanError(f"the dataset {entry.name}/instrument/detector/{name} in {entry.file.filename} is missing")
    frames = Frames.of(h5.Dataset.of(holder("data"), "data"), f"the data of {entry.name}")
    # The control key also marks alignment frames, which image_key counts as projections.
    key_name = "image_key_control" if holder("image_key_control") is not None else "image_key"
    keys = np.ravel(h5.require(holder(key_name), key_name)[()])
    if len(keys) != frames.shape[0]:
        raise ScanError(f"{key_name} has {len(keys)} entries for {frames.shape[0]} frames in {entry.file.filename}")
    projections, flats, darks = (np.flatnonzero(keys == kind) for kind in (_PROJECTION, _FLAT, _DARK))
    if not len(projections):
        raise ScanError(f"{key_name} marks no frame as a projection in {entry.file.filename}")

    def subset(picks: Any) -> Frames:
        return replace(frames, picks=tuple(picks.tolist()))

    scan = RawScan("NeXus NXtomo", subset(projections), darks=[subset(darks)] if len(darks) else [])
    positions = np.searchsorted(projections, flats)
    scan.flat_positions = np.unique(positions).tolist()
    scan.flats = [subset(flats[positions == position]) for position in scan.flat_positions]
    if holder("rotation_angle") is None:
        scan.notes.append(f"The dataset {entry.name}/sample/rotation_angle is missing.")
    else:
        dataset = h5.require(holder("rotation_angle"), "rotation_angle")
        angles = np.ravel(dataset[()])
        scan.angles, scan.angle_unit = angles[projections] if len(angles) == len(keys) else angles, h5.unit_of(dataset)
    for place in places:  # The sample's pixel size, which allows for the optics, comes last and wins.
        h5.take_pitch(scan, place.get("x_pixel_size"))
    if len(found) > 1:
        scan.notes.append(f"Reading {entry.name}, the first of {len(found)} NXtomo entries.")
    return scan
