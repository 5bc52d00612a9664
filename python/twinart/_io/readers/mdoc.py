"""The .mdoc that SerialEM, and Thermo's Tomography, write beside a tilt series."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._support.types import Array
from .errors import ScanError
from .keyed import Keyed
from .text import lines_of

_AXIS = re.compile(r"tilt(\s*)axis\s*angle\s*=\s*([+-]?\d+(?:[.,]\d+)?)", re.IGNORECASE)


@dataclass(frozen=True)
class Mdoc:
    #: In the order of the stack, in degrees.
    tilts: Array
    #: How far the tilt axis lies anticlockwise of the image's y, in degrees.
    axis: float | None
    #: In ångströms, of frames that are this many pixels wide.
    pitch: float | None
    width: int | None
    doubts: list[str]


def axis_in(titles: str) -> tuple[float, bool] | None:
    """`Mdoc.axis`, and whether it is in Thermo's spelling, which counts the other way and from the image's x."""
    if not (match := _AXIS.search(titles)):
        return None
    angle = float(match[2].replace(",", "."))
    return (angle, False) if match[1] else (-angle - 90, True)


def read(path: Path) -> Mdoc:
    keys, tilts = Keyed(path), {}
    for heading, section in keys.sections:
        if frame := re.fullmatch(r"zvalue=(\d+)", heading):
            if len({keys.parse("TiltAngle", text) for text in section.get("tiltangle", [])}) != 1:
                raise ScanError(f"{path} does not give one TiltAngle for ZValue {frame[1]}")
            tilts[int(frame[1])] = keys.parse("TiltAngle", section["tiltangle"][0])
    if sorted(tilts) != list(range(len(tilts))) or not tilts:
        raise ScanError(f"{path} does not have a ZValue section for every frame from 0 on")
    if keys.number("Montage"):
        raise ScanError(f"{path} is of a montage; blend its pieces into one frame for each tilt first")
    titles = "\n".join(line for line in lines_of(path) if re.match(r"\s*\[\s*t\s*=", line, re.IGNORECASE))
    axis, is_thermo = axis_in(titles) or (None, bool(re.search(r"=\s*tomography", titles, re.IGNORECASE)))
    doubts = []
    if (rotation := keys.number("RotationAngle")) is not None:
        other = rotation if is_thermo else rotation - 90
        if axis is None:
            axis = other
        elif abs((axis - other + 180) % 360 - 180) > 1:
            doubts.append(
                f"the title of {path.name} puts the tilt axis at {axis:g}°, and its RotationAngle at {other:g}°; the "
                "title is followed, and --axes with --roll overrules it"
            )
    # Thermo sorts the stack by angle, and leaves the .mdoc in the order of acquisition.
    listed, width = np.array([tilts[frame] for frame in range(len(tilts))]), re.match(r"\d+", keys.text("ImageSize"))
    return Mdoc(
        np.sort(listed) if is_thermo else listed,
        axis,
        keys.number("PixelSpacing"),
        int(width[0]) if width else None,
        doubts,
    )
