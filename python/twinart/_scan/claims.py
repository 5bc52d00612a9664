"""What a file says of the axis without a sign that readers agree on, set beside what the data shows."""

from __future__ import annotations

import numpy as np

from .._io.readers.raw import RawScan
from .._support.decisions import Findings

#: In columns, at the middle or at the frame's edge.
_NOTICED = 1.5


def check(raw: RawScan, shape: tuple[int, ...], center: float | None, roll: float | None, findings: Findings) -> None:
    """For frames of this shape. `center` and `roll` are what was found, and None where the user gave them."""
    if raw.claimed_offset is not None and center is not None:
        (name, sizes), found = raw.claimed_offset, abs(center - (shape[2] - 1) / 2)
        if min(abs(size - found) for size in sizes) > _NOTICED + 0.1 * found:
            findings.doubt(
                "center",
                f"the file's {name} puts the axis {sizes[0]:.1f} pixels off the middle, but {found:.1f} is used, as "
                "its sign is not known and the data does not bear it out; see --center",
            )
    if raw.claimed_roll is not None and roll is not None:
        name, size = raw.claimed_roll
        if abs(np.radians(size) - abs(roll)) * max(shape[1:]) / 2 > _NOTICED:
            findings.doubt(
                "roll",
                f"the file's {name} has the axis lean by {size:.2g}°, but {np.degrees(abs(roll)):.2g}° is used, as its "
                "sign is not known and the data does not bear it out; see --roll",
            )
