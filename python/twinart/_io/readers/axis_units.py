"""What an electron microscope's calibrated axes say of a scan."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..._support.types import Array
from ..._support.units import millimetres
from .raw import RawScan


def take(scan: RawScan, axes: Sequence[tuple[Array, str]]) -> None:
    """From the places along each axis, with their unit. The last two are the rows and the columns."""
    # The EMD format writes nanometres as [n_m].
    units = [re.sub(r"[][_]", "", unit).strip().lower() for _, unit in axes]
    down, across = (
        abs(float(places[1] - places[0])) * (millimetres(unit) or 0) if len(places) > 1 else 0.0
        for (places, _), unit in zip(axes[-2:], units[-2:], strict=True)
    )
    scan.take_pitch(across, down)
    if units[0].startswith(("deg", "rad", "°")):
        scan.angles, scan.angle_unit = axes[0][0], "radians" if units[0].startswith("rad") else "degrees"
