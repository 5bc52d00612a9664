"""A list of each view's vectors in a text or .npy file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading
from .text import lines_of, read_table

#: Room for the most views that a scan may have.
_MOST_BYTES = 350 * 10**6


def read_vector_list(path: Path) -> Array:
    """[view, 12]. A text file may number its lines in a first column, and head its columns in any order."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            return np.asarray(np.load(path))
    _refuse_what_is_not_finite(path)
    columns = read_table(path, _MOST_BYTES).columns
    if len(columns) == 13 and columns[0][1][0] in (0, 1) and np.all(np.diff(columns[0][1]) == 1):
        columns = columns[1:]
    if len(columns) != 12:
        raise ScanError(f"{path} has {len(columns)} numbers in each line, and a view's vectors are 12")
    places = [_place(heading) for heading, _ in columns]
    order = np.argsort(places) if sorted(places) == list(range(12)) else range(12)
    return np.stack([columns[k][1] for k in order], axis=1)


def _place(heading: str) -> int:
    """Of a column that is headed as srcX or ray_x, dX, uX or vX are; otherwise −1."""
    match = re.fullmatch(r"\W*([srduv])\w*?([xyz])\W*", heading.lower())
    return 3 * max(0, "srduv".index(match[1]) - 1) + "xyz".index(match[2]) if match else -1


def _refuse_what_is_not_finite(path: Path) -> None:
    lines = (line for line in lines_of(path, _MOST_BYTES) if re.match(r"\W*(\d|nan\b|inf)", line, re.IGNORECASE))
    for view, line in enumerate(line for line in lines if not line.lstrip().startswith(("#", "%", "//"))):
        if re.search(r"\b(nan|inf|infinity)\b", re.split("[#%]", line)[0], re.IGNORECASE):
            raise ScanError(f"view {view}: its vectors in {path} are not finite")
