"""The options of `load`, kept so that a scan can be opened again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._calibrate.beam import BEAMS
from .._operators.volumes.tilted_cone import checked_tilt
from .._prepare.values.kind import VALUES
from .._support import checks as check
from .._support import kinds
from .._support.kinds import COUNT, LENGTH, PATH, PATH_OR_ARRAY, SWITCH, TEXT, Kind
from .._support.options import Settings, option

#: Those that a geometry's constructor takes.
_GEOMETRY = "center source_origin source_detector detector_spacing pixel_size size center_row row_spacing curved"


def _roll(name: str, value: Any) -> float:
    if not abs(roll := check.number(name, value)) <= math.pi / 4:
        raise ValueError(f"roll must be within 45°, not {math.degrees(roll):g}°; it is in radians in Python; see axes")
    return roll


def _ratio(name: str, value: Any) -> float:
    if (ratio := kinds.finite(name, value)) < 0:
        raise ValueError(f"phase is δ/β, which cannot be negative, not {ratio:g}")
    return ratio


def _view_numbers(text: str) -> list[int]:
    parts = [[int(end) for end in part.split(":", 1)] for part in text.replace(",", " ").split()]
    return [number for ends in parts for number in (range(*ends)[: 2**20] if len(ends) > 1 else ends)]


_ANGLES = Kind(lambda _, value: value, metavar="FIRST:LAST|FILE")
_VIEWS = Kind(lambda _, value: value, _view_numbers, "view numbers such as 0,1,37:40", "0,1,37:40")


@dataclass(frozen=True, kw_only=True)
class Arguments(Settings):
    path: Path

    angles: Any = option(
        _ANGLES, "FIRST:LAST with both ends included, or a text file, in degrees. In Python also an array, in radians."
    )
    center: float | None = option(
        kinds.number(metavar="C"), "the rotation axis, as a 0-based column of the unbinned detector (default: found)."
    )
    roll: float | None = option(
        kinds.angle(_roll),
        "how far the top of the axis leans to the higher columns (default: found). It is taken out by resampling, and "
        "the centre is then the middle row's.",
    )
    align: bool = option(
        SWITCH, "find each view's two shifts and the roll: for tilt series and drifting samples.", False
    )
    values: str = option(
        kinds.choice(VALUES), "what the file holds. Transmission is already divided by the open beam.", "auto"
    )
    flats: Any = option(PATH, "a file or a folder of open-beam frames, or another scan that has them.")
    darks: Any = option(PATH, "a file or a folder of dark frames, or another scan that has them.")
    axes: str | None = option(
        replace(TEXT, metavar="ORDER"), "the stored order of the axes, such as detector,view or slice,view,detector."
    )
    entry: str | None = option(TEXT, "which detector, entry, dataset or sub-folder to read, where there are several.")
    rings: bool | None = option(
        SWITCH,
        "on: a stronger ring filter, which dims centred objects. Off: rings and hot pixels are left alone. By default "
        "the rings that are found are suppressed.",
    )
    skip_views: Any = option(_VIEWS, "the 0-based views to leave out, in the file's order. A:B stops before B.")
    mask: Any = option(PATH_OR_ARRAY, "a picture of one frame that is not zero at bad pixels, which are filled in.")
    hardening: float | str = option(
        kinds.number_or_auto(kinds.finite, "C"),
        "C, to turn each line integral b into b + C·b². auto finds the C that evens out the main material.",
        0.0,
    )
    phase: float | str = option(
        kinds.number_or_auto(_ratio, "RATIO"),
        "δ/β, for Paganin's filter. auto finds the filter from the fringes, and needs nothing else.",
        0.0,
    )
    energy: float | None = option(
        replace(LENGTH, metavar="KEV"), "of the beam in keV, for a δ/β (default: from the file)."
    )
    distance: float | None = option(
        replace(LENGTH, metavar="MM"), "from the object to the detector in mm, for a δ/β (default: from the file)."
    )
    corrections: bool = option(
        SWITCH, "without them, only darks, flats and dead pixels are dealt with.", True, none_means=False
    )
    binning: int = option(COUNT, "average this many columns, and as many rows.", 1, aliases=("--bin",))
    beam: str | None = option(
        kinds.choice(BEAMS), "by default as the file says; a stack with both distances is otherwise of fans."
    )
    source_origin: float | None = option(LENGTH, "of a fan or a cone: from the source to the axis.")
    source_detector: float | None = option(LENGTH, "of a fan or a cone: from the source to the detector.")
    detector_spacing: float | None = option(
        LENGTH, "the pitch of the unbinned detector. Images are attenuation per its unit."
    )
    row_spacing: float | None = option(LENGTH, "of a cone: the pitch of the unbinned rows (default: the columns').")
    center_row: float | None = option(
        kinds.number(metavar="R"), "of a cone: the unbinned row that the source's plane meets (default: the middle)."
    )
    rise: float | None = option(
        kinds.number(metavar="D"), "of a helix: how far the source moves towards slice 0 in one turn."
    )
    tilt: float | None = option(
        kinds.angle(lambda _, value: checked_tilt(value)),
        "of laminography: how far the source is raised (default: from the file).",
    )
    curved: bool = option(SWITCH, "of a fan or a cone: the detector lies on an arc about the source.", False)
    vectors: Any = option(
        PATH_OR_ARRAY,
        "any path: 12 numbers for each view of the unbinned frames, as a VectorBeam takes them, in a text or .npy "
        "file or an array. With a parallel beam each view starts with a direction.",
    )
    volume: tuple[int, ...] | None = option(
        kinds.shape([3], "(slices, rows, columns)", "S,R,C"),
        "slices, rows and columns, for vectors, a tilt or a rise. Laminography gains much from a thin volume.",
    )
    pixel_size: float | None = option(
        LENGTH, "of the image. If no detector pitch is known, it gives that of the unbinned detector at the axis."
    )
    size: int | None = option(COUNT, "the image's width in pixels (default: the field of view).")
    rhs: Path | None = option(PATH, "the right-hand side for a matrix file: Matrix Market, .npy or text.")

    @property
    def geometry(self) -> dict[str, Any]:
        """Those of a geometry's constructor that are set."""
        return {
            name: own for name in _GEOMETRY.split() if (own := getattr(self, name)) is not None and own is not False
        }
