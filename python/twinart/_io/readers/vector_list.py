"""A list of each view's vectors in a text or .npy file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.types import Array
from ..._support.units import UNITS
from .errors import ScanError, reading
from .text import lines_of, read_table

#: Room for the most views that a scan may have.
_MOST_BYTES = 350 * 10**6
_UNIT = re.compile(r"\s*[(\[](?![xyz][)\]])[^)\]]*[)\]]", re.IGNORECASE)
#: Each vector's place, and what its name looks like. The first that fits counts.
_VECTORS = {2: r"^u|\bu$", 3: r"^v|\bv$", 0: r"^(s|r(?!ow)|dir|focus|tube)", 1: r"^d"}


def read_vector_list(path: Path) -> Array:
    """[view, 12]. A text file may number its lines in a first column, and head its columns in any order."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            return np.asarray(np.load(path))
    _refuse_what_is_not_finite(path)
    table = read_table(path, _MOST_BYTES)
    columns = table.columns
    if len(columns) == 13 and columns[0][1][0] in (0, 1) and np.all(np.diff(columns[0][1]) == 1):
        columns = columns[1:]
    if len(columns) != 12:
        raise ScanError(f"{path} has {len(columns)} numbers in each line, and a view's vectors are 12")
    headings = [[heading for heading, _ in columns], *map(_between_spaces, table.preamble.splitlines()[::-1])]
    for places in ([_place(heading) for heading in title] for title in headings):
        if sorted(places) == list(range(12)):
            return np.stack([columns[k][1] for k in np.argsort(places)], axis=1)
    if odd := [heading for k, heading in enumerate(headings[0]) if _place(heading) not in (-1, k)]:
        raise ScanError(
            f"the column {odd[0]!r} in {path} is out of the usual order, and not every heading is understood; head "
            "them as srcX, dX, uX and vX are"
        )
    return np.stack([values for _, values in columns], axis=1)


def _between_spaces(line: str) -> list[str]:
    """The last 12 headings of a line in which spaces part them, and may part a name from its axis too."""
    return re.sub(r"\s+(?=[xyz]\b)", "_", _UNIT.sub("", line), flags=re.IGNORECASE).split()[-12:]


def _place(heading: str) -> int:
    """Of a column that is headed as srcX, ray_x, "det X (mm)", u.x or x_v is; otherwise −1."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub("", heading)).lower()
    words = [word for word in re.findall("[a-z]+", text) if word not in UNITS]
    if words and words[0] in ("x", "y", "z"):
        words = [*words[1:], words[0]]
    if not (match := re.fullmatch(r"(.+?) ?([xyz])", " ".join(words))):
        return -1
    return next(
        (3 * vector + "xyz".index(match[2]) for vector, name in _VECTORS.items() if re.search(name, match[1])), -1
    )


def _refuse_what_is_not_finite(path: Path) -> None:
    lines = (line for line in lines_of(path, _MOST_BYTES) if re.match(r"\W*(\d|nan\b|inf)", line, re.IGNORECASE))
    for view, line in enumerate(line for line in lines if not line.lstrip().startswith(("#", "%", "//"))):
        if re.search(r"\b(nan|inf|infinity)\b", re.split("[#%]", line)[0], re.IGNORECASE):
            raise ScanError(f"view {view}: its vectors in {path} are not finite")
