"""The NXtomo application definition of NeXus."""

from __future__ import annotations

import re
from typing import Any

import h5py
import numpy as np

from ..._support.types import Array
from ..._support.units import millimetres
from . import h5
from .choice import choose
from .errors import ScanError
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request

_PROJECTION, _FLAT, _DARK = 0, 1, 2
#: As a share of the detector.
_RIM = 0.05
_ANGLE_NAME = re.compile(r"theta|rot|angle|omega|phi", re.IGNORECASE)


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


def _pixels(place: Any) -> int:
    """Of a frame. A counter has none, and nor has a dead link."""
    data = place.get("data")
    return int(np.prod(data.shape[1:])) if isinstance(data, h5py.Dataset) and data.ndim > 1 else 0


def _cameras(entry: Any, plain: bool) -> list[Any]:
    """The detectors that take images, the largest first."""
    cameras = [detector for detector in _detectors(entry) if _pixels(detector)]
    return cameras if plain else sorted(cameras, key=lambda camera: ("image_key" not in camera, -_pixels(camera)))


def _has_projections(entry: Any) -> bool:
    keys = [detector.get("image_key") for detector in _detectors(entry)]
    return not keys or any(not isinstance(key, h5py.Dataset) or _PROJECTION in np.ravel(key[()]) for key in keys)


def read(found: list[Any], request: Request) -> RawScan:
    if request.entry is None and not (request.plain or request.for_references):
        found = [entry for entry in found if _has_projections(entry)] or found
    choices = [(entry, camera) for entry in found for camera in _cameras(entry, request.plain)]
    choices = choices or [(entry, None) for entry in found]
    # An external link's group has its own file's name, so spell the path out.
    names = [entry.name + ("" if camera is None else f"/{camera.name.rpartition('/')[2]}") for entry, camera in choices]
    place, doubts = choose(names, request.entry, "series of images")
    scan = _read(*choices[place], request)
    scan.warnings += doubts
    return scan


def _read(entry: Any, camera: Any, request: Request) -> RawScan:
    cameras = _detectors(entry) if camera is None else [camera]
    # A detector's own plot, which has its name, comes before the others.
    plots = [group for group in _children(entry, "data") if camera is not None and group.get("data") == camera["data"]]
    places = [*cameras, *plots, *_children(entry, "data"), *_children(entry, "sample")]

    def holder(name: str, others: list[Any] = places) -> Any:
        return next((place for place in others if name in place), None)

    keyed = places + _detectors(entry)
    for name, where in (("data", places), ("image_key", keyed)):
        if holder(name, where) is None:
            raise ScanError(f"the dataset {entry.name}/instrument/detector/{name} in {entry.file.filename} is missing")
    frames = Frames.of(Dataset.of(holder("data"), "data"), f"the data of {entry.name}")
    # The control key also marks alignment frames, which image_key counts as projections.
    key_name = "image_key_control" if holder("image_key_control") is not None else "image_key"
    keys = np.ravel(h5.require(holder(key_name, keyed), key_name)[()])
    count = getattr(frames.source, "frames", 1)

    def of_all(values: Array) -> Array:
        """A series may list them for one of its scans."""
        return np.tile(values, count) if count * len(values) == frames.shape[0] else values

    if len(keys := of_all(keys)) != frames.shape[0]:
        raise ScanError(f"{key_name} has {len(keys)} entries for {frames.shape[0]} frames in {entry.file.filename}")
    projections, flats, darks = (np.flatnonzero(keys == kind) for kind in (_PROJECTION, _FLAT, _DARK))
    if not len(projections) and not request.for_references:
        raise ScanError(f"{key_name} marks no frame as a projection in {entry.file.filename}")

    scan = RawScan("NeXus NXtomo", frames.subset(projections) if len(projections) else None)
    scan.darks = [frames.subset(darks)] if len(darks) else []
    scan.take_flats(frames.subset(flats), np.searchsorted(projections, flats))
    dataset = None
    if holder("rotation_angle") is not None:
        dataset = h5.require(holder("rotation_angle"), "rotation_angle")
    elif axis := _turning_axis(places, len(keys)):
        dataset = axis[0][axis[1]]
        scan.notes.append(f"There is no rotation_angle, so the angles are those of {axis[0].name}/{axis[1]}.")
    if dataset is None:
        scan.missing_angles = f"{entry.name}/sample/rotation_angle"
    else:
        angles = of_all(np.ravel(dataset[()]))
        scan.angles, scan.angle_unit = angles[projections] if len(angles) == len(keys) else angles, h5.unit_of(dataset)
    for place in places:  # The sample's pixel size, which allows for the optics, comes last and wins.
        h5.take_pitch(scan, place.get("x_pixel_size"))
    _take_beam(scan, entry, cameras)
    h5.take_times(scan, places)
    if scan.times is not None and len(scan.times) == len(keys):
        scan.times = scan.times[projections]
    if not request.plain and cameras:
        _take_detector(scan, entry, cameras[0], frames.shape)
        _doubt_the_rest(scan, entry, places, projections)
    return scan


def _take_beam(scan: RawScan, entry: Any, cameras: list[Any]) -> None:
    """The source's own energy is that of a storage ring's electrons, so it is not asked."""
    groups = [entry, *_children(entry, "instrument"), *_children(entry, "sample")]
    kinds = (("beam", "incident_energy"), ("monochromator", "energy"))
    scan.energy = h5.energy_of(
        *(one.get(name) for kind, name in kinds for parent in groups for one in _children(parent, kind))
    )
    samples = _children(entry, "sample")
    distances = [
        *(camera.get("distance") for camera in cameras[:1]),
        *(one.get("propagation_distance") for one in samples),
    ]
    # A pixel that is given at the sample goes with the distance that allows for the magnification.
    scan.distance = h5.length_of(*distances[:: -1 if any("x_pixel_size" in one for one in samples) else 1])


def _doubt_the_rest(scan: RawScan, entry: Any, places: list[Any], projections: Array) -> None:
    pitch = scan.geometry.get("detector_spacing")
    holder = next((place for place in places[::-1] if h5.number(place.get("x_pixel_size"))), None)
    if holder is not None and pitch and (height := h5.number(holder.get("y_pixel_size"))):
        scan.row_pitch = pitch * height / (h5.number(holder["x_pixel_size"]) or 1)
    for sample in _children(entry, "sample") if len(projections) else ():
        for name in ("x_translation", "y_translation", "z_translation"):
            if h5.number(moves := sample.get(name)) is not None and moves.size > projections[-1]:
                span = np.ptp(np.ravel(moves[()])[projections]) * (millimetres(h5.unit_of(moves)) or 0)
                if pitch and span > pitch:
                    scan.warnings.append(
                        f"the sample's {name} changes by {span / pitch:.0f} pixels during the scan, which is not "
                        "undone; see --align"
                    )


def _turning_axis(places: list[Any], frames: int) -> tuple[Any, str] | None:
    """The group and name of a dataset that is named like an angle, has a value for each frame, and changes."""
    for place in places:
        for name in filter(_ANGLE_NAME.search, place):
            dataset = place.get(name)
            if h5.number(dataset) is not None and dataset.shape == (frames,) and np.ptp(dataset[()]) > 1:
                return place, name
    return None


def _take_detector(scan: RawScan, entry: Any, detector: Any, shape: tuple[int, ...]) -> None:
    version = re.match(r"\d+", h5.text(entry.attrs.get("version")))
    is_of_the_esrf = "image_key_control" in detector or (version is not None and "definition" in entry.attrs)
    scan.axis = h5.number(detector.get("x_rotation_axis_pixel_position"))
    # The ESRF counts from the middle, and the standard from the edge. Neither puts an axis at the detector's rim.
    if scan.axis is not None and scan.axis < (0.5 - _RIM if is_of_the_esrf else _RIM) * shape[2]:
        scan.axis += (shape[2] - 1) / 2
    scan.flips = _flips(detector, has_z_up=is_of_the_esrf and version is not None and int(version[0]) < 2)
    times, frames = detector.get("count_time"), shape[0]
    if scan.projections and h5.number(times) is not None and times.shape == (frames,) and np.all(times[()] > 0):
        of_views, *flats = (times[()][list(part.picks or ())] for part in (scan.projections, *scan.flats))
        scan.exposures = of_views, [float(np.mean(one)) for one in flats]


def _flips(detector: Any, *, has_z_up: bool) -> tuple[bool, bool]:
    """Of the rows and the columns. Half a turn about x reverses the rows, about y the columns, and about z both.

    The ESRF's files before version 2 have the beam along x, and z up.
    """
    moves = [move for group in _children(detector, "transformations") for move in map(group.get, group)]
    turns = [move for move in moves if h5.number(move) is not None and "vector" in move.attrs]
    turns = [move for move in turns if h5.text(move.attrs.get("transformation_type")) == "rotation"]
    if not turns:
        return bool(h5.number(detector.get("y_flipped"))), bool(h5.number(detector.get("x_flipped")))
    rows = columns = False
    for turn in turns:
        half = np.pi if h5.unit_of(turn).lower().startswith("rad") else 180
        if abs(abs(h5.number(turn) or 0) / half - 1) < 0.01:
            about = (int(np.argmax(np.abs(turn.attrs["vector"]))) - has_z_up) % 3
            rows, columns = rows ^ (about != 1), columns ^ (about != 0)
    return rows, columns
