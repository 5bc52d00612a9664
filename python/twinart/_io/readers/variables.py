"""A scan from a file of named arrays, such as .npz or .mat."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import InMemory

_DATA = ("sinogram", "sino", "projections", "proj", "data", "counts", "b", "m", "y", "rhs")
_UNITS = ("deg", "rad", "degrees", "radians")
_ANGLES = ("angles", "theta", "angle", "thetas", *(f"{name}_{unit}" for name in ("angles", "theta") for unit in _UNITS))
_FLATS = ("flats", "flat", "white", "whites", "data_white")
_DARKS = ("darks", "dark", "data_dark")
_GEOMETRY = (
    "center",
    "detector_spacing",
    "pixel_size",
    "size",
    "source_origin",
    "source_detector",
    "center_row",
    "row_spacing",
)


class Variables(Protocol):
    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the dense numeric arrays."""

    def matrices(self) -> list[str]:
        """The names of the sparse ones."""

    def value(self, name: str) -> Any: ...
    def frames(self, name: str) -> Frames: ...


def _bare(name: str) -> str:
    """So that angles_rad and anglesRad are one name."""
    return name.lower().replace("_", "")


def _unit_of(name: str) -> str:
    return next((unit for unit in _UNITS if name.lower().endswith(unit)), "")


def scan_of(variables: Variables, path: Path, format_name: str, folding: str, request: Request) -> RawScan:
    shapes = variables.shapes
    spelled = {name.lower().rpartition("/")[2]: name for name in shapes}

    def find(names: tuple[str, ...]) -> str | None:
        return next((spelled[own] for name in names for own in spelled if _bare(own) == _bare(name)), None)

    data, angles, flats, darks = map(find, (_DATA, _ANGLES, _FLATS, _DARKS))
    if request.entry is not None:
        if request.entry.strip("/") not in shapes:
            raise ScanError(f"{path} has no array {request.entry}; it holds {', '.join(shapes) or 'none'}")
        data = request.entry.strip("/")
    matrices = variables.matrices() or (["A"] if "A" in shapes and data and not angles else [])
    if matrices:
        if len(matrices) > 1 and "A" not in matrices:
            raise ScanError(f"{path} holds several sparse matrices ({', '.join(matrices)}); name the system matrix A")
        matrix = variables.value("A" if "A" in matrices else matrices[0])
        fitting = [name for name in spelled.values() if math.prod(shapes[name]) == matrix.shape[0]]
        data = data if data in fitting or len(fitting) != 1 else fitting[0]
        rhs = None if data is None else Frames.of(InMemory(np.atleast_2d(variables.value(data)), (path,)), data)
        return RawScan(f"{format_name} with a matrix", rhs, matrix=matrix, folding=folding)

    if data is None:
        images = [
            name for name, shape in shapes.items() if sum(n > 1 for n in shape) >= 2 and name not in (flats, darks)
        ]
        if len(images) != 1 and (images or not (request.for_references and (flats or darks))):
            held = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "no numeric array"
            advice = "; --entry NAME picks one" if images else ""
            raise ScanError(f"the array 'sinogram' is missing from {path}, which holds {held}{advice}")
        data = images[0] if images else None
    scan = RawScan(format_name, None if data is None else variables.frames(data))
    scan.flats, scan.darks = ([variables.frames(name)] if name else [] for name in (flats, darks))
    if angles is not None:
        scan.angles, scan.angle_unit = variables.value(angles), _unit_of(angles)
    for key in _GEOMETRY:
        if key in spelled and math.prod(shapes[spelled[key]]) == 1:
            number = np.asarray(variables.value(spelled[key])).item()
            scan.geometry[key] = int(number) if key == "size" else number
    return scan
