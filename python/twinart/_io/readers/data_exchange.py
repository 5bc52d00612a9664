"""The Data Exchange layout of HDF5, with what the beamlines of the APS and the ALS add to it."""

from __future__ import annotations

import re
from typing import Any

import h5py
import numpy as np

from ..._support.types import Array
from . import h5
from .choice import choose
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request

_INSTRUMENT, _DETECTOR = "measurement/instrument", "measurement/instrument/detector"
_FLATS, _DARKS, _ROTATION = (f"process/acquisition/{name}" for name in ("flat_fields", "dark_fields", "rotation"))
_DISTANCES = (
    "sample/detector_distance",
    "camera_motor_stack/setup/camera_distance",
    "detector/distance",
    "sample_motor_stack/detector_distance",
    "detector_motor_stack/setup/z",
)
_OBJECTIVES = (f"{_INSTRUMENT}/detection_system/objective", f"{_INSTRUMENT}/objective")


def groups(file: Any) -> list[Any]:
    """/exchange, and the numbered groups that hold further scans."""
    found = [file.get(name) for name in sorted(file) if re.fullmatch(r"exchange(_?\d+)?", name)]
    found = [group for group in found if isinstance(group, h5py.Group)]
    return [group for group in found if "data" in group] or found[:1]


def read(found: list[Any], request: Request) -> RawScan:
    place, doubts = choose([group.name for group in found], request.entry, "scans")
    group = found[place]
    file, is_bare = group.file, request.for_references and "data" not in group
    scan = RawScan("Data Exchange HDF5", None if is_bare else _frames(group, "data"), warnings=doubts)
    for frames, name in ((scan.flats, "data_white"), (scan.darks, "data_dark")):
        spellings = [name] if request.plain else [f"{name}_pre", name, f"{name}_post"]
        frames += [_frames(group, one) for one in spellings if one in group and h5.require(group, one).size]
    if scan.projections is None:
        return scan
    views = scan.projections.shape[0] // getattr(scan.projections.source, "frames", 1)
    if "theta" in group:
        theta = h5.require(group, "theta")
        scan.angles, scan.angle_unit = theta[()], h5.unit_of(theta)
    elif not _take_rotation(scan, file, views):
        scan.missing_angles = "/exchange/theta"
    h5.take_times(scan, [group])
    if h5.unit_of(h5.require(group, "data")).lower() == "counts":
        scan.values = "counts"
    scan.energy = h5.energy_of(file.get(f"{_INSTRUMENT}/monochromator/energy"))
    scan.distance = h5.length_of(*(file.get(f"{_INSTRUMENT}/{name}") for name in _DISTANCES), usual_unit="mm")
    if not request.plain:
        _take_optics(scan, file)
        _take_references(scan, group, views)
    for name in ("actual_pixel_size_x", "x_actual_pixel_size"):
        h5.take_pitch(scan, file.get(f"{_DETECTOR}/{name}"))
    across, down = (
        _first(file, f"{_DETECTOR}/actual_pixel_size_{k}", f"{_DETECTOR}/{k}_actual_pixel_size") for k in "xy"
    )
    if across and down:
        scan.row_pitch = scan.geometry.get("detector_spacing", 0) * down / across
    for name in ("data_shift_x", "data_shift_y"):
        if h5.number(group.get(name)) is not None and np.ptp(group[name][()]):
            scan.warnings.append(f"the file's {name} is not applied; --align finds each view's shifts from the data")
    return scan


def _frames(group: Any, name: str) -> Frames:
    frames, said = Frames.of(Dataset.of(group, name), f"{group.name}/{name}"), h5.require(group, name).attrs.get("axes")
    axes = ["theta" if axis.startswith("theta") else axis for axis in h5.text(said).split(":")]
    if frames.is_stack and sorted(axes) == ["theta", "x", "y"]:
        return frames.permuted((axes.index("theta"), axes.index("y"), axes.index("x")))
    return frames


def _first(file: Any, *names: str) -> float | None:
    return next((value for name in names if (value := h5.number(file.get(name))) is not None), None)


def _take_rotation(scan: RawScan, file: Any, views: int) -> bool:
    """The angles from the rotation that was programmed: by its step, or by its range with both ends included."""

    def setting(name: str) -> float | None:
        return _first(file, f"{_ROTATION}/rotation_{name}", f"{_ROTATION}/{name}")

    planned, span = setting("num_angles") or views, setting("range")
    step = setting("step") or (span / (planned - 1) if span and planned > 1 else None)
    if not step or views > planned:
        return False
    scan.angles, scan.angle_unit = (setting("start") or 0) + step * np.arange(views), "degrees"
    if views < planned:
        scan.warnings.append(f"the file holds {views} of the {planned:g} views planned, which are taken for the first")
    return True


def _take_optics(scan: RawScan, file: Any) -> None:
    """The ALS keeps the pitch at the sample in mm. The APS keeps the camera's in µm, and that behind the objective."""
    magnification = _first(file, *(f"{objective}/magnification" for objective in _OBJECTIVES)) or 0
    camera = file.get(f"{_DETECTOR}/pixel_size")
    if magnification > 0:
        h5.take_pitch(scan, camera, "um", magnification)
    elif not any(objective in file for objective in _OBJECTIVES):
        # No beamline's pixel is half a millimetre, so a larger number without a unit is a camera's, in µm.
        h5.take_pitch(scan, camera, "mm" if (h5.number(camera) or 0) < 0.5 else "")
    for objective in _OBJECTIVES:
        h5.take_pitch(scan, file.get(f"{objective}/resolution"), "um")


def _take_references(scan: RawScan, group: Any, views: int) -> None:
    file = group.file
    scan.flat_level = _first(file, f"{_FLATS}/flat_field_value")
    scan.dark_level = _first(file, f"{_DARKS}/dark_field_value", f"{_DETECTOR}/dark_field_value")
    if len(scan.flats) == 2:
        scan.flat_positions = [0, views]
    elif len(scan.flats) == 1:
        frames, places = scan.flats[0], _flat_places(scan, group, views)
        if places is not None and len(places) == frames.shape[0] and np.ptp(places) > 0:
            scan.take_flats(frames, places)
    exposure = _first(file, f"{_DETECTOR}/exposure_time")
    flat = _first(file, f"{_FLATS}/flat_exposure_time", f"{_DETECTOR}/exposure_time_flat")
    switches = (h5.text(file.get(f"{place}/different_flat_exposure")).lower() for place in (_FLATS, _DETECTOR))
    if exposure and flat and min(exposure, flat) > 0 and "same" not in switches:
        scan.exposures = np.full(views, exposure), [flat] * len(scan.flats)


def _flat_places(scan: RawScan, group: Any, views: int) -> Array | None:
    """The number of projections before each flat: by the angles that they were taken at, or by the programmed mode."""
    count, angles = scan.flats[0].shape[0], np.ravel(scan.angles if scan.angles is not None else [])
    if h5.number(group.get("theta_white")) is not None and len(angles) == views:
        nearest = np.abs(np.ravel(group["theta_white"][()])[:, None] - angles).argmin(axis=1)
        return np.where(nearest == views - 1, views, nearest)
    modes = (h5.text(group.file.get(f"{_FLATS}/{name}")).lower() for name in ("flat_field_mode", "mode"))
    return np.repeat([0, views], count // 2) if "both" in modes else None
