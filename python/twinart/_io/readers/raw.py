"""What every reader returns: the file's contents as they are, with the pixels left on disk."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.types import Array
from .frames import Frames

#: What files call the times of their views or frames.
TIMES = ("time", "times", "timestamp", "timestamps", "time_stamp", "time_stamps", "frame_times", "frame_start_time")
#: Without the plural's s, which also makes "m" of "ms".
_SECONDS = {"": 1, "sec": 1, "second": 1, "m": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "u": 1e-6, "microsecond": 1e-6}
_SECONDS |= {"n": 1e-9, "nanosecond": 1e-9, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}


@dataclass(frozen=True)
class Binary:
    """How bare numbers lie in a file."""

    #: (rows, columns), or (frames, rows, columns).
    shape: tuple[int, ...]
    dtype: str
    #: The bytes before them.
    header: int = 0


@dataclass(frozen=True)
class Request:
    """What a reader is asked for."""

    #: Which detector, entry, dataset or sub-folder, where there are several.
    entry: str | None = None
    #: Take the frames as they are stored and named, and only the basic facts: what `corrections=False` promises.
    plain: bool = False
    #: The file is opened for its flats or darks, so it may hold no projections.
    for_references: bool = False
    #: "matrix" or "data", if the file is known to hold that part of a linear system.
    of_a_system: str | None = None
    binary: Binary | None = None


@dataclass
class RawScan:
    format: str
    #: None for a matrix, and for a file of flats or darks alone.
    projections: Frames | None
    flats: list[Frames] = field(default_factory=list)
    #: For each set of flats, the number of projections before it. Empty if that is unknown.
    flat_positions: list[int] = field(default_factory=list)
    darks: list[Frames] = field(default_factory=list)
    angles: Array | None = None
    #: The dataset that should have held them, if it is absent.
    missing_angles: str = ""
    #: A text file of angles that lies with the scan.
    angle_list: Path | None = None
    #: As the file spells it; empty if it does not say.
    angle_unit: str = ""
    #: Whether it is some frames of a series in time. Its angles have then been checked, and are in radians.
    is_of_series: bool = False
    #: "counts" or "line-integrals", if the file says.
    values: str | None = None
    #: Arguments for the geometry's constructor.
    geometry: dict[str, Any] = field(default_factory=dict)
    #: "cone", if the file is that of a cone-beam scanner.
    beam: str | None = None
    #: Of laminography: how far the beam is from being normal to the axis, in degrees and with no sign.
    tilt: float = 0.0
    #: What the file calls its path, if that is no circle. The user then has to describe it.
    trajectory: str = ""
    #: How far to move each view down and to the right, in pixels, to undo the drift that the instrument recorded.
    shifts: Array | None = None
    #: Whether the rotation axis is said to run along the rows of the frames. None if the file does not say.
    is_horizontal: bool | None = None
    #: How far the axis is said to lie from the frames' columns, in degrees and in the sense of the roll. Opening the
    #: scan turns the frames by the nearest quarter turns, and leaves the rest here.
    axis_angle: float | None = None
    #: A field's name, and the size of the roll in degrees, or the sizes that the axis' offset may have in columns.
    claimed_roll: tuple[str, float] | None = None
    claimed_offset: tuple[str, tuple[float, ...]] | None = None
    #: The numbers of the views whose files are damaged. Another frame stands in for each.
    lost: tuple[int, ...] = ()
    #: The last views, which were taken on the way back to check for motion. They are among the `lost`.
    return_views: int = 0
    #: Why the frames seem to be slices of a volume, if they do.
    reconstructed: str = ""
    length_unit: str | None = None
    #: In mm, where the geometry has only the columns' pitch. 0 if the file does not say.
    row_pitch: float = 0.0
    #: The beam's energy in keV, or a tube's voltage in kV; and from the object to the detector, in mm.
    energy: float | None = None
    voltage: float | None = None
    distance: float | None = None
    #: A system matrix, in place of angles and a geometry.
    matrix: Any = None
    #: Its right-hand side, which may be complex.
    rhs: Array | None = None
    #: How the matrix's columns and rows are folded into arrays: "C", or "F" for MATLAB.
    folding: str = "C"
    #: Where the rotation axis is said to be, as a column of the frames as they are stored.
    axis: float | None = None
    #: Whether the detector's rows, and its columns, are said to be stored in reverse.
    flips: tuple[bool, bool] = (False, False)
    #: What the geometry needs of the frames: whether to transpose them, and then to reverse the rows, and the columns.
    turn: tuple[bool, bool, bool] | None = None
    #: [3, 2]: the first pixel's place on the detector, the step to the next column, and that to the next row, in mm.
    placement: Array | None = None
    #: From a geometry file: the slices of a cone's volume, and how far the source's plane lies above the origin.
    slices: int | None = None
    elevation: float = 0.0
    #: How long each projection was exposed, and each set of flats; in any one unit.
    exposures: tuple[Array, list[float]] | None = None
    #: What stands in for frames that were not taken.
    flat_level: float | None = None
    dark_level: float | None = None
    #: For each projection, its place in a numbered series, and the angle in its file's name, in degrees.
    numbers: Array | None = None
    named_angles: Array | None = None
    #: Of a series in time, whose frames' views follow each other in `projections`.
    frames: int | None = None
    #: In seconds: when each view was taken, or each frame.
    times: Array | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> RawScan:
        """Opening a scan changes it."""
        copies: dict[str, Any] = {name: one.copy() for name, one in vars(self).items() if isinstance(one, list | dict)}
        return replace(self, **copies)

    def take_times(self, values: Any, unit: str) -> None:
        """Without a unit they are taken for seconds."""
        times, scale = (
            np.ravel(values),
            _SECONDS.get(unit.strip().lower().removesuffix("s").replace("µ", "u").replace("μ", "u")),
        )
        if scale and times.dtype.kind in "iuf" and np.isfinite(times).all():
            self.times = times.astype(np.float64) * scale

    def take_pitch(self, across: float, down: float | None = None) -> None:
        """Of the columns and of the rows in mm, for a format whose rows are independent slices."""
        if across > 0:
            self.geometry["detector_spacing"], self.length_unit = across, "mm"
            self.row_pitch = down or 0.0

    def take_flats(self, frames: Frames, positions: Array) -> None:
        """Groups flats into sets by the number of projections before each."""
        self.flat_positions = np.unique(positions).tolist()
        self.flats = [frames.subset(np.flatnonzero(positions == position)) for position in self.flat_positions]
