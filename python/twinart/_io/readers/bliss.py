"""The HDF5 files of Bliss, the ESRF's control system. A sequence's entry is followed by one for each of its steps."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from ..._support.types import Array
from . import h5
from .choice import choose
from .errors import ScanError
from .frames import Frames
from .h5_dataset import Dataset
from .raw import RawScan, Request
from .sources import Joined

#: A step's kind by its `image_key`, and by its title. Static images are views that were taken again as a check.
_KEYS = {0: "projection", 1: "flat", 2: "dark"}
_TITLES = {"dark": "dark", "flat": "flat", "ref": "flat", "projection": "projection", "static": "", "align": ""}
_MOTOR = re.compile(r"(hr|mr|m|s)?s?rot|diffrz|hrrz(_\w+)?|rotation|omega", re.IGNORECASE)


@dataclass
class Sequence:
    #: The entry with its settings; or its first step, if it has none.
    head: Any
    steps: list[tuple[str, Any]] = field(default_factory=list)


def sequences(file: Any, request: Request) -> list[Sequence]:
    """Those with projections. None, if the entry that is asked for is something else in the file."""
    names = sorted((name for name in file if re.fullmatch(r"\d+\.1", name)), key=float)
    found: list[Sequence] = []
    for entry in (entry for entry in map(file.get, names) if isinstance(entry, h5py.Group)):
        if (kind := _kind(entry)) is None or not found:
            found.append(Sequence(entry))
        if kind:
            found[-1].steps.append((kind, entry))
    found = [one for one in found if "projection" in dict(one.steps) or (one.steps and request.for_references)]
    heads = (None, *(one.head.name.strip("/") for one in found))
    return found if (request.entry and request.entry.strip("/")) in heads else []


def _kind(entry: Any) -> str | None:
    """Empty for a step that is of no use, and None for an entry that is no step."""
    if (key := h5.number(entry.get("technique/image_key"))) is not None:
        return _KEYS.get(round(key), "")
    title = h5.text(entry.get("title")).strip().lower()
    return next((kind for start, kind in _TITLES.items() if title.startswith(start)), None)


def read(found: list[Sequence], request: Request) -> RawScan:
    place, doubts = choose([one.head.name for one in found], request.entry, "scans")
    head, scan = found[place].head, RawScan("Bliss HDF5", None, warnings=doubts)
    views, angles = list[Dataset](), list[Array | None]()
    for kind, entry in found[place].steps:
        source = _frames(entry, head)
        if kind == "projection":
            views.append(source)
            angles.append(_angles(entry, head, source.shape[0]))
        else:
            (scan.flats if kind == "flat" else scan.darks).append(Frames.of(source, entry.name))
            scan.flat_positions += [sum(one.shape[0] for one in views)] * (kind == "flat")
    if views:
        scan.projections = Frames.of(Joined(views) if len(views) > 1 else views[0], head.name)
        if len(known := [step_angles for step_angles in angles if step_angles is not None]) == len(views):
            scan.angles, scan.angle_unit = np.concatenate(known), "degrees"
    _take_settings(scan, head, found[place].steps[0][1])
    return scan


def _named(head: Any, role: str) -> list[str]:
    names = head.get(f"technique/tomoconfig/{role}")
    return [] if names is None else list(map(h5.text, np.ravel(names[()])))


def _camera(entry: Any, head: Any) -> Any:
    devices = {name: one for name, one in entry.get("instrument", {}).items() if isinstance(one, h5py.Group)}
    cameras = [one for one in devices.values() if "acq_parameters" in one or getattr(one.get("data"), "ndim", 0) == 3]
    if not (cameras := [devices[name] for name in _named(head, "detector") if name in devices] or cameras):
        raise ScanError(f"{entry.name} in {entry.file.filename} has no camera's frames, or their file is missing")
    return cameras[0]


def _frames(entry: Any, head: Any) -> Dataset:
    camera = _camera(entry, head)
    return Dataset.of(camera, "data" if "data" in camera else "image")


def _angles(entry: Any, head: Any, count: int) -> Array | None:
    """An encoder may have one reading more, at the last frame's end."""
    usual = sorted(filter(_MOTOR.fullmatch, {*entry.get("measurement", ()), *entry.get("instrument", ())}))
    for motor in (*_named(head, "rotation"), *usual):
        for name in (f"measurement/{motor}", f"instrument/{motor}/data", f"instrument/{motor}/value"):
            if h5.number(dataset := entry.get(name)) is not None and dataset.size in (count, count + 1):
                return np.ravel(dataset[()])[:count]
    return None


def _take_settings(scan: RawScan, head: Any, step: Any) -> None:
    h5.take_pitch(scan, head.get("technique/optic/sample_pixel_size"), "um")
    scan.energy = h5.energy_of(head.get("technique/scan/energy"))
    names = ("propagation_distance", "sample_detector_distance")
    scan.distance = h5.length_of(*(head.get(f"technique/scan/{name}") for name in names), usual_unit="mm")
    name = _camera(step, head).name.rpartition("/")[2]
    for settings in filter(None, map(head.get, ("technique/detector", f"technique/detector/{name}"))):
        if "data_axes" in settings:  # Where the rows and the columns run. Upright, that is down z and along y.
            rows, columns = map(h5.text, settings["data_axes"][()])
            scan.flips = rows == "z", columns == "-y"
        elif h5.number(settings.get("flipping")) is not None:
            scan.flips = bool(settings["flipping"][1]), bool(settings["flipping"][0])
