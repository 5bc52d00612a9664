"""The angles of a scan, from the file or from the user, in radians."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._io.readers.angle_list import read_angle_list
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support import angles as _angles
from .._support import checks as check
from .._support.types import Array
from .._support.warn import warn

_RANGE = re.compile(r"\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*:\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*", re.IGNORECASE)


class MissingAngles(ScanError):
    #: What was worked out before the angles were needed.
    known: tuple[str, ...] = ()


def resolve_angles(raw: RawScan, frames: Frames, given: Any, notes: list[str]) -> Array:
    given = raw.angle_list if given is None and raw.angles is None else given
    views = frames.shape[0]
    if given is None:
        if raw.angles is None:
            cause = " ".join(note for note in raw.notes if "missing" in note) or "The file holds no angles."
            missing = MissingAngles(
                f"{cause} Give the angles of its {views} views: --angles FIRST:LAST in degrees, or --angles FILE"
            )
            missing.known = tuple(notes)
            raise missing
        values, unit, origin = raw.angles, raw.angle_unit, "the file"
    elif isinstance(given, str) and (ends := _RANGE.fullmatch(given)):
        values, unit, origin = np.linspace(float(ends[1]), float(ends[2]), views), "degrees", f"the range {given}"
    elif isinstance(given, str | os.PathLike):
        if not Path(given).is_file():
            raise ScanError(f"the angles must be FIRST:LAST in degrees or a file, and there is no file {given}")
        (values, unit), origin = read_angle_list(Path(given)), Path(given).name
    else:
        values, unit, origin = given, "radians", "the given list"
    values = np.atleast_1d(check.finite(f"the list of angles in {origin}", values).squeeze()).astype(np.float64)
    _require_count(values, frames, origin)

    radians = _are_radians(values, unit)
    angles = values if radians else np.deg2rad(values)
    if len(angles) > 1 and np.ptp(angles) == 0:
        raise ScanError(f"all the angles in {origin} are {values[0]:g}; give the real ones with --angles")
    notes.append(f"Angles: {np.degrees(angles.min()):.6g}° to {np.degrees(angles.max()):.6g}°, from {origin}.")
    name = "radians" if radians else "degrees"
    if not unit.strip():
        notes.append(f"The angles have no unit, and look like {name}.")
    elif unit.strip().lower().startswith("rad") != radians:
        warn(f"the angles in {origin} should be in {unit}, but span {np.ptp(values):.4g}, so are read as {name}")
    return angles


def _are_radians(values: Array, unit: str) -> bool:
    said = unit.strip().lower()
    if said.startswith("rad"):
        return not _angles.look_like_degrees(values)
    # No scan turns by so few degrees.
    return bool(np.ptp(values) <= 1.02 * _angles.TURN) and (not said or len(values) >= 16)


def _require_count(values: Array, frames: Frames, origin: str) -> None:
    views, slices, detectors = frames.shape
    if values.shape == (views,):
        return
    hint = ""
    if values.shape == (detectors,):
        axes = "detector,slice,view" if frames.is_stack else "detector,view"
        hint = f"; the sinogram looks transposed, so pass --axes {axes}"
    elif values.shape == (slices,):
        hint = (
            "; it looks like a stack of sinograms, with views and slices transposed, so pass --axes slice,view,detector"
        )
    raise ScanError(f"{origin} has {values.size} angles, but the scan has {views} views{hint}")
