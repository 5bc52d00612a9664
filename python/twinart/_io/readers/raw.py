"""What every reader returns: the file's contents as they are, with the pixels left on disk."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.types import Array
from .frames import Frames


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
    #: A field's name, and the size of the roll in degrees, or the sizes that the axis' offset may have in detectors.
    claimed_roll: tuple[str, float] | None = None
    claimed_offset: tuple[str, tuple[float, ...]] | None = None
    #: The numbers of the views whose files are damaged. Another frame stands in for each.
    lost: tuple[int, ...] = ()
    #: Why the frames seem to be slices of a volume, if they do.
    reconstructed: str = ""
    length_unit: str | None = None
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
    #: Where the rotation axis is said to be, as a detector index of the frames as they are stored.
    axis: float | None = None
    #: Whether the detector's rows, and its columns, are said to be stored in reverse.
    flips: tuple[bool, bool] = (False, False)
    #: How long each projection was exposed, and each set of flats; in any one unit.
    exposures: tuple[Array, list[float]] | None = None
    #: What stands in for frames that were not taken.
    flat_level: float | None = None
    dark_level: float | None = None
    #: For each projection, its place in a numbered series, and the angle in its file's name, in degrees.
    numbers: Array | None = None
    named_angles: Array | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def doubt_row_pitch(self, pitch: float) -> None:
        """For a format whose rows are independent slices."""
        if pitch > 0 and abs(pitch / self.geometry.get("detector_spacing", pitch) - 1) > 0.01:
            self.warnings.append(
                f"the file's rows are {pitch:.4g} mm apart and its columns {self.geometry['detector_spacing']:.4g} mm, "
                "but the output records the columns' pitch for its slices too"
            )

    def take_flats(self, frames: Frames, positions: Array) -> None:
        """Groups flats into sets by the number of projections before each."""
        self.flat_positions = np.unique(positions).tolist()
        self.flats = [frames.subset(np.flatnonzero(positions == position)) for position in self.flat_positions]


_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n"}


def millimetres(unit: str) -> float | None:
    """The size of a length unit, or None if it is unknown."""
    name = unit.strip().lower().removesuffix("s").replace("metre", "m").replace("meter", "m")
    if name.endswith("m"):
        name = _PREFIXES.get(name[:-1], name[:-1]) + "m"
    return _MILLIMETRES.get(name)
