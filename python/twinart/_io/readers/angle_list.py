"""A list of angles in a text or .npy file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading
from .text import read_table

_HEADING = re.compile(r"angle|theta|θ|tilt|rotation|deg|rad|°|phi|omega|winkel", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)


def read_angle_list(path: Path) -> tuple[Array, str]:
    """The angles, and their unit: degrees unless the header says radians."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            return np.load(path), ""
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
