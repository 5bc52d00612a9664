"""A scan from a file of named arrays, such as .npz or .mat."""

from __future__ import annotations

import math
from itertools import takewhile
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .choice import choose
from .errors import ScanError
from .frames import Frames
from .raw import TIMES, RawScan, Request

_DATA = ("sinogram", "sino", "projections", "proj", "data", "counts", "b", "m", "y", "rhs")
_UNITS = ("deg", "rad", "degrees", "radians")
_ANGLES = (
    "angles",
    "theta",
    "angle",
    "thetas",
    "rotation_angle",
    *(f"{name}_{unit}" for name in ("angles", "theta") for unit in _UNITS),
)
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
#: A scan has this many views and columns.
_FEWEST = 4


class Variables(Protocol):
    #: Of the dense numeric arrays.
    shapes: dict[str, tuple[int, ...]]

    def matrices(self) -> list[str]:
        """The names of the sparse ones."""

    def value(self, name: str) -> Any: ...
    def frames(self, name: str) -> Frames: ...

    def unit(self, name: str) -> str:
        """Empty if the format records none."""
        return ""

    def signals(self) -> list[str]:
        """The arrays that the file itself marks as its data, whatever their names."""
        return []


def _bare(name: str) -> str:
    """So that angles_rad and anglesRad are one name."""
    return name.lower().replace("_", "")


def unit_in(name: str) -> str:
    return next((unit for unit in _UNITS if name.lower().endswith(unit)), "")


def _data_among(variables: Variables, path: Path, request: Request) -> tuple[str | None, list[str]]:
    """The array that is asked for; or the likeliest that is named as data, within any group that is asked for."""
    shapes = variables.shapes
    if (wanted := (request.entry or "").strip("/")) in shapes:
        return wanted, []
    names = [name for name in shapes if (not wanted or f"/{wanted}/" in f"/{name}/") and not _is_stub(name, shapes)]
    named = [name for name in names if _last(name) in _DATA or name in variables.signals()]
    if wanted and not (named := named or [name for name in names if len(shapes[name]) in (2, 3, 4)]):
        held = ", ".join(name for name in shapes if len(shapes[name]) > 1 and not _is_stub(name, shapes))
        raise ScanError(f"{path} has no array {wanted}, nor such a group with views; it holds {held or 'no images'}")

    def rank(name: str) -> tuple[bool, int]:
        near = (other for other in shapes if other.rpartition("/")[0] == name.rpartition("/")[0])
        has_angles = any(
            _last(sibling) in map(_bare, _ANGLES) and math.prod(shapes[sibling]) in shapes[name] for sibling in near
        )
        return "/" in name and not has_angles, (*_DATA, _last(name)).index(_last(name))

    best = min(map(rank, named), default=None)
    likeliest = sorted((name for name in named if rank(name) == best), key=lambda name: -math.prod(shapes[name]))
    return (likeliest[0], choose(likeliest, None, "arrays of views")[1]) if likeliest else (None, [])


def _is_stub(name: str, shapes: dict[str, tuple[int, ...]]) -> bool:
    """Whether a dataset in a group cannot be views: a spectrum for each pixel, or what an unused detector left."""
    shape = shapes[name]
    if "/" in name and len(shape) == 4:
        return not is_in_time(name, shapes)
    return "/" in name and (len(shape) > 4 or (len(shape) > 1 and sorted(shape)[-2] < _FEWEST))


def is_in_time(name: str, shapes: dict[str, tuple[int, ...]]) -> bool:
    """Whether the file's angles or times show the first of a dataset's four axes to be time, and the second views."""
    frames, views = shapes[name][:2]
    angles, times = (
        {shapes[other] for other in shapes if _last(other) in map(_bare, names)} for names in (_ANGLES, TIMES)
    )
    if angles:
        return bool(angles & {(views,), (frames, views), (frames * views,)}) and (
            frames == views or (frames,) not in angles
        )
    return (frames,) in times


def _last(name: str) -> str:
    return _bare(name.rpartition("/")[2])


def _beside(shapes: dict[str, tuple[int, ...]], data: str | None) -> dict[str, str]:
    """The arrays by their last names in lower case. Of those with one name, that which lies nearest the data."""
    groups = (data or "").split("/")[:-1]

    def nearness(name: str) -> int:
        return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(name.split("/"), groups, strict=False))))

    return {name.lower().rpartition("/")[2]: name for name in sorted(shapes, key=nearness)}


def _only(shapes: dict[str, tuple[int, ...]], axes: int, path: Path, what: str, entry: str | None = None) -> str:
    """The one array with at least this many long axes."""
    names = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) >= axes and entry in (None, name)]
    if len(names) != 1:
        held = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "no numeric array"
        raise ScanError(f"{path} should hold {what}, but holds {held}; name a matrix A, and its right-hand side b")
    return names[0]


def scan_of(variables: Variables, path: Path, format_name: str, folding: str, request: Request) -> RawScan:
    shapes = variables.shapes
    data, doubts = _data_among(variables, path, request)
    spelled = _beside(shapes, data)

    def find(names: tuple[str, ...]) -> str | None:
        return next(
            (spelled[spelling] for name in names for spelling in spelled if _bare(spelling) == _bare(name)), None
        )

    angles, flats, darks = map(find, (_ANGLES, _FLATS, _DARKS))
    matrices = variables.matrices() or (["A"] if "A" in shapes and data and not angles else [])
    if request.of_a_system == "data" and (data or not matrices):
        return RawScan(format_name, None, rhs=variables.value(data or _only(shapes, 1, path, "a right-hand side")))
    if request.of_a_system and not matrices and not angles:
        matrices = ["A" if "A" in shapes else _only(shapes, 2, path, "a matrix", request.entry)]
    if matrices:
        if len(matrices) > 1 and "A" not in matrices:
            raise ScanError(f"{path} holds several sparse matrices ({', '.join(matrices)}); name the system matrix A")
        matrix = variables.value("A" if "A" in matrices else matrices[0])
        fitting = [name for name in spelled.values() if math.prod(shapes[name]) == matrix.shape[0]]
        data = data if data in fitting or len(fitting) != 1 else fitting[0]
        rhs = None if data is None or data in matrices else variables.value(data)
        return RawScan(f"{format_name} with a matrix", None, matrix=matrix, rhs=rhs, folding=folding)

    if data is None:
        images = [
            name
            for name, shape in shapes.items()
            if sum(n > 1 for n in shape) >= 2 and not _is_stub(name, shapes) and name not in (flats, darks)
        ]
        if len(images) != 1 and (images or not (request.for_references and (flats or darks))):
            held = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "no numeric array"
            advice = "; --entry NAME picks one" if images else ""
            raise ScanError(f"the array 'sinogram' is missing from {path}, which holds {held}{advice}")
        data = images[0] if images else None
    scan = RawScan(format_name, None if data is None else variables.frames(data), warnings=doubts)
    scan.flats, scan.darks = ([variables.frames(name)] if name else [] for name in (flats, darks))
    if angles is not None:
        scan.angles, scan.angle_unit = variables.value(angles), unit_in(angles) or variables.unit(angles)
    if (times := find(TIMES)) is not None:
        scan.take_times(variables.value(times), variables.unit(times))
    for key in _GEOMETRY:
        if key in spelled and math.prod(shapes[spelled[key]]) == 1:
            number = np.asarray(variables.value(spelled[key])).item()
            scan.geometry[key] = int(number) if key == "size" else number
    return scan
