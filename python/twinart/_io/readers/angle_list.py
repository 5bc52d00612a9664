"""A list of angles: in text, in a file of arrays, or with another scan."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ..._support.types import Array
from . import format_of, read
from .errors import ScanError, reading
from .raw import Request
from .text import read_table
from .variables import Variables, unit_in

_HEADING = re.compile(r"angle|theta|θ|tilt|rotation|deg|rad|°|phi|omega|winkel", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)


def read_angle_list(path: Path, views: int | None = None) -> tuple[Array, str]:
    """The angles, and their unit. Text is in degrees unless its header says radians."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            return np.load(path), ""
    with reading(path):
        if (module := format_of(path)) in ("matlab", "npz", "hdf5"):
            with suppress(ScanError):
                if (scan := read(path, Request())).angles is not None and np.size(scan.angles) == views:
                    return scan.angles, scan.angle_unit
            with _arrays(path, module) as arrays:
                name = _likeliest(arrays.shapes, views, path)
                return arrays.value(name), unit_in(name) or arrays.unit(name)
    table = read_table(path)
    columns = table.columns
    if len(columns[0][1]) == 1:
        columns = [("", np.concatenate([values for _, values in columns]))]
    for narrow in (
        lambda name, _: _HEADING.search(name),
        lambda _, values: np.ptp(values) > 0,
        lambda name, _: re.search("deg|°", name, re.IGNORECASE),
        lambda _, values: not (values[0] in (0, 1) and np.all(np.diff(values) == 1)),
    ):
        columns = [column for column in columns if narrow(*column)] or columns
    if any(not np.array_equal(values, columns[0][1]) for _, values in columns):
        raise ScanError(f"{path} has {len(columns)} columns that could be the angles; head the right one 'angle'")
    name, values = columns[0]
    return values, "radians" if _RADIANS.search(
        name if _HEADING.search(name) and len(table.columns) > 1 else table.preamble
    ) else "degrees"


@contextmanager
def _arrays(path: Path, module: str) -> Iterator[Variables]:
    from . import h5, hdf5, matlab, npz

    if module == "matlab":
        with matlab.opened(path) as variables:
            yield variables if variables.shapes else next(iter(variables.structs().values()), variables)
    elif module == "npz":
        with zipfile.ZipFile(path) as archive:
            yield npz.Archive(archive, path)
    else:
        with h5.open_file(path) as file:
            yield hdf5.Arrays(file)


def _likeliest(shapes: dict[str, tuple[int, ...]], views: int | None, path: Path) -> str:
    """Of the lists of numbers: that which is named as angles are, and is as long as the scan."""
    names = [name for name, shape in shapes.items() if 1 < math.prod(shape) == max(shape, default=0)]
    names = [name for name in names if _HEADING.search(name)] or names
    names = [name for name in names if max(shapes[name]) == views] or names
    if len(names) != 1:
        held = (
            f"{len(names)} lists that could be the angles ({', '.join(names[:8])})" if names else "no list of numbers"
        )
        raise ScanError(f"{path} holds {held}; save the angles alone, or as the only one that is named 'angles'")
    return names[0]
