"""`--geometry`: RTK's description of the views, as a plain circle where it is one, and otherwise as vectors."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._io.readers import rtk
from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.raw import RawScan
from .._support.options import flag
from .._support.types import Array
from .._support.units import millimetres
from .arguments import Arguments

#: What the file settles; and what needs a circle too.
_SETTLED = "vectors rise tilt beam curved axes"
_OF_A_CIRCLE = "angles source_origin source_detector center center_row roll crop align refine detector_slant"
#: In pixels: how far the views may be from a circle's.
_CLOSE = 0.01


def follow(path: Path, raw: RawScan, frames: Frames, arguments: Arguments) -> dict[str, Any]:
    """Puts the geometry into `raw`, in place of its own. Returns the arguments that stand for the rest of it."""
    _refuse(arguments, _SETTLED, "--geometry")
    stated, (views, rows, columns) = rtk.read_geometry(path), frames.shape
    if len(stated.angles) != views:
        raise ScanError(f"{path.name} has {len(stated.angles)} views, but {arguments.name} has {views}")
    unit = millimetres(arguments.unit) or 1.0
    vectors = stated.vectors(_placement(raw, frames, arguments, unit), rows, columns)
    vectors[:, stated.is_parallel :] /= unit
    raw.geometry, raw.length_unit, raw.beam, raw.axis, raw.tilt = {}, arguments.unit or "mm", None, None, 0.0
    raw.flips, raw.turn, raw.axis_angle, raw.is_horizontal, raw.trajectory = (False, False), None, None, False, ""
    raw.row_pitch = 0.0
    raw.values = raw.values or (
        "line-integrals" if raw.placement is not None and frames.source.dtype.kind == "f" else None
    )
    if stated.has_jaws:
        raw.notes.append(f"The jaws in {path.name} are not followed; readings behind them are found from the frames.")
    pitches = {"detector_spacing": None, "row_spacing": None}
    if (changes := _as_a_circle(raw, vectors, stated, (rows, columns), arguments.volume)) is not None:
        raw.notes.append(f"Geometry: a plain circle, from {path.name}.")
        return changes | pitches
    if stated.radius:
        raise ScanError(
            f"{path.name} has a cylindrical detector. That needs a plain circle, a radius of SourceToDetectorDistance, "
            "no ProjectionOffsetX, and square slices in --volume"
        )
    _refuse(arguments, _OF_A_CIRCLE, f"{path.name}, which is read as vectors")
    return {"vectors": vectors.reshape(views, 12), "beam": "parallel" if stated.is_parallel else None} | pitches


def _refuse(arguments: Arguments, names: str, what: str) -> None:
    if flags := [flag(name) for name in arguments.changed() if name in names.split()]:
        raise ScanError(f"{' and '.join(flags)} cannot go with {what}")


def _placement(raw: RawScan, frames: Frames, arguments: Arguments, unit: float) -> Array:
    """As in `RawScan`. Frames that do not say where they lie are put in the detector's middle."""
    if raw.placement is not None and arguments.detector_spacing is None and arguments.row_spacing is None:
        return raw.placement
    known = raw.geometry | arguments.for_the_geometry
    if "detector_spacing" not in known:
        raise ScanError(
            f"--geometry needs the pitch of the frames, which {arguments.name} lacks; see --detector-spacing"
        )
    pitches = unit * np.array(
        [known["detector_spacing"], known.get("row_spacing") or raw.row_pitch or known["detector_spacing"]]
    )
    raw.notes.append("The frames are taken to be centred on RTK's detector, with their rows running up its v axis.")
    return np.vstack([(1 - np.array(frames.shape[:0:-1])) / 2 * pitches, np.diag(pitches)])


def _as_a_circle(
    raw: RawScan, vectors: Array, stated: rtk.RtkGeometry, frame: tuple[int, int], volume: tuple[int, ...] | None
) -> dict[str, Any] | None:
    """None, and `raw` as it was, unless the views only turn about z, with the detector square to the beam."""
    ways = vectors[:, 0] * (1 if stated.is_parallel else -1)
    angles = np.unwrap(np.arctan2(-ways[:, 0], ways[:, 1]))
    sin, cos, zero = np.sin(angles), np.cos(angles), np.zeros(len(angles))
    # Each view's vectors along its own detector's columns, its beam, and down.
    local = np.einsum("vki,jiv->vkj", vectors, [[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero - 1]])
    source, middle, across, down = local[0]
    is_transposed = abs(across[2]) > abs(across[0])
    (across, down), (rows, columns) = ((down, across), frame[::-1]) if is_transposed else ((across, down), frame)
    pitch, height = abs(across[0]), abs(down[2])
    # A direction's error, and a step's, grows across the frame.
    reach = max(frame) * np.array([pitch if stated.is_parallel else 1 / max(frame), 1 / max(frame), 1, 1])
    errors = np.abs(local - local[0]).max(axis=(0, 2)) * reach, np.abs([*across[1:], *down[:2]]) * max(frame)
    if max(map(np.max, errors)) > _CLOSE * pitch or (volume and volume[1] != volume[2]):
        return None
    level = middle[2] if stated.is_parallel else source[2]
    geometry: dict[str, Any] = {
        "detector_spacing": float(pitch),
        "center": float((columns - 1) / 2 - middle[0] / pitch),
    }
    if stated.is_parallel:
        if volume or abs(source[2]) * max(frame) > _CLOSE or abs(height / pitch - 1) * rows > _CLOSE:
            return None
    else:
        geometry |= {"source_origin": float(-source[1]), "source_detector": float(middle[1] - source[1])}
        geometry |= {"row_spacing": float(height), "center_row": float((rows - 1) / 2 + (level - middle[2]) / height)}
    if stated.radius:
        off = max(np.abs(stated.detectors[:, 2] - stated.radius).max(), np.abs(stated.detectors[:, 0]).max())
        if stated.is_parallel or off > 1e-6 * stated.radius or np.any(stated.angles[:, 2] % 180):
            return None
        geometry["curved"] = True
    if not -0.5 <= geometry["center"] <= columns - 0.5:
        return None
    raw.geometry, raw.angles, raw.angle_unit, raw.elevation = geometry, np.degrees(angles), "degrees", float(-level)
    raw.turn, raw.slices = (bool(is_transposed), bool(down[2] < 0), bool(across[0] < 0)), volume[0] if volume else None
    return {"beam": "parallel" if stated.is_parallel else "cone", "volume": None} | (
        {"size": volume[1]} if volume else {}
    )
