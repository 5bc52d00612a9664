"""The options of `load`, kept so that a scan can be opened again."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._calibrate.beam import BEAMS
from .._calibrate.view_angles import is_range
from .._io.readers.arrays import frames_of
from .._io.readers.frames import Frames
from .._io.readers.raw import Binary
from .._operators.volumes.tilted_cone import checked_tilt
from .._prepare import names
from .._prepare.values.kind import VALUES
from .._support import checks as check
from .._support import kinds
from .._support.decisions import Source
from .._support.kinds import COUNT, LENGTH, PATH, PATH_OR_ARRAY, SWITCH, TEXT, Kind
from .._support.options import Scope, Settings, option, recorded
from .._support.sampling import slice_of
from .._support.types import Array
from .._support.units import UNITS, short_name

#: Those that a geometry's constructor takes.
_GEOMETRY = "center source_origin source_detector detector_spacing pixel_size size center_row row_spacing curved"


def _roll(name: str, value: Any) -> float:
    if not abs(roll := check.number(name, value)) <= math.pi / 4:
        raise ValueError(f"roll must be within 45°, not {math.degrees(roll):g}°; it is in radians in Python; see axes")
    return roll


def _slant(name: str, value: Any) -> float:
    if not abs(slant := check.number(name, value)) <= 0.6:
        raise ValueError(f"{name} must be within 34°, not {math.degrees(slant):g}°; it is in radians in Python")
    return slant


def _ratio(name: str, value: Any) -> float:
    if (ratio := kinds.finite(name, value)) < 0:
        raise ValueError(f"phase is δ/β, which cannot be negative, not {ratio:g}")
    return ratio


def _view_numbers(text: str) -> list[int]:
    parts = [[int(end) for end in part.split(":", 1)] for part in text.replace(",", " ").split()]
    return [number for ends in parts for number in (range(*ends)[: 2**20] if len(ends) > 1 else ends)]


def _views(name: str, value: Any) -> Array:
    numbers = np.atleast_1d(check.numeric(name, value))
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a list of whole view numbers, not {value!r}")
    return numbers


def _channels(name: str, value: Any) -> int | tuple[int, ...] | str:
    if isinstance(value, str):
        return check.choice(name, value, ("all",))
    if not np.ndim(value):
        return check.whole(name, value, 0)
    numbers = tuple(check.whole(f"each of {name}", one, 0) for one in value)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must name one channel or more, and each once, not {value!r}")
    return numbers


def _channel_numbers(text: str) -> int | list[int] | str:
    return text if text == "all" else int(text) if text.strip().isdigit() else _view_numbers(text)


def _angles(name: str, value: Any) -> Any:
    return value if is_range(value) else PATH_OR_ARRAY.checked(name, value)


def frames_or_path(name: str, value: Any) -> Path | Frames:
    return Path(value) if isinstance(value, str | os.PathLike) else frames_of(value, name)


def scan_or_scans(value: Any) -> Path | Frames | tuple[Path, ...]:
    """What `load` is to open."""
    are_paths = isinstance(value, list | tuple) and value and all(isinstance(one, str | os.PathLike) for one in value)
    return tuple(map(Path, value)) if are_paths else frames_or_path("the array", value)


def _unit(name: str, value: Any) -> str:
    if not isinstance(value, str) or (unit := short_name(value)) is None:
        raise ValueError(f"{name} must be one of {', '.join(UNITS)}, not {value!r}")
    return unit


def _number_type(name: str, value: Any) -> str:
    """Little-endian unless it says otherwise. C and NumPy differ on what a float and an int are."""
    with suppress(TypeError, ValueError, SyntaxError):
        if (dtype := np.dtype(value)).kind in "iuf" and re.search(r"\d", str(value)):
            return str(dtype.str if dtype.byteorder == ">" else dtype.name)
    raise ValueError(f"{name} must be a type of number with its size, such as uint16, float32 or >u2, not {value!r}")


def _crop(name: str, value: Any) -> str:
    """As text, which a protocol can hold."""
    ranges = value.split(",") if isinstance(value, str) else value
    if (
        not isinstance(ranges, list | tuple)
        or len(ranges) != 2
        or any(isinstance(span, int | float) for span in ranges)
    ):
        raise ValueError(f"{name} must give rows and columns, as 100:900,: or as two slices or pairs, not {value!r}")
    slices = [slice_of(span, f"each range of {name}") for span in ranges]
    if any(span.step not in (None, 1) for span in slices):
        raise ValueError(f"{name} takes no steps; see binning")
    ends = ([("" if end is None else check.whole(name, end, -(2**31))) for end in (s.start, s.stop)] for s in slices)
    return ",".join(f"{first}:{end}" for first, end in ends)


_ANGLES = Kind(_angles, metavar="FIRST:LAST|FILE", is_angle=True)
_VIEWS = Kind(_views, _view_numbers, "view numbers such as 0,1,37:40", "0,1,37:40")
_FRAMES = Kind(frames_or_path, metavar="PATH")


@dataclass(frozen=True, kw_only=True)
class Arguments(Settings):
    #: Several paths are the frames of a series.
    path: Path | Frames | tuple[Path, ...]
    #: The names of those that the fit check has set.
    mended: frozenset[str] = frozenset()

    angles: Any = option(
        _ANGLES,
        "FIRST:LAST with both ends included, in degrees, or a file: text, .npy, .npz, .mat or HDF5. In Python "
        "also an array in radians.",
    )
    center: float | None = option(
        kinds.number(metavar="C"),
        "the rotation axis, as a 0-based column of the unbinned detector (default: found).",
        scope=Scope.SCAN,
        follows=("angles", "crop"),
    )
    roll: float | None = option(
        kinds.angle(_roll),
        "how far the top of the axis leans to the higher columns (default: found). It is taken out by resampling, and "
        "the centre is then the middle row's.",
        scope=Scope.SCAN,
        follows=("angles", "align"),
    )
    align: bool = option(
        SWITCH, "find each view's two shifts and the roll: for tilt series and drifting samples.", False
    )
    refine: bool = option(
        SWITCH, "adopt the value that fits where the data refutes a flag. Otherwise a warning gives that value.", False
    )
    values: str = option(
        kinds.choice(VALUES),
        "what the file holds. Transmission is already divided by the open beam.",
        "auto",
        scope=Scope.SET_UP,
    )
    flats: Any = option(
        _FRAMES, "open-beam frames: a file, a folder, another scan that has them, or in Python an array."
    )
    darks: Any = option(_FRAMES, "dark frames, given as flats are.")
    offset: float | None = option(
        kinds.number(kinds.not_negative, "COUNTS"),
        "what the camera reads with no beam, for a scan without darks (default: from the file, or found).",
    )
    axes: str | None = option(
        replace(TEXT, metavar="ORDER"),
        "the stored order of the axes, such as column,view or row,view,column. A series "
        "also has frame or channel among them.",
    )
    entry: str | None = option(TEXT, "which detector, entry, dataset or sub-folder to read, where there are several.")
    channel: int | tuple[int, ...] | str | None = option(
        Kind(_channels, _channel_numbers, "a number, a list such as 0,2,5:8, or all", "N|LIST|all"),
        "the 0-based colour or channel to read. A list of them, or all, is solved together and gives an axis of "
        "channels. By default colours become grey.",
    )
    frames: int | None = option(
        COUNT,
        "cut the views, in the order in which they were taken, into this many equal runs. Each is one frame of a "
        "series in time (default: as the file has them).",
    )
    raw_shape: tuple[int, ...] | None = option(
        kinds.shape([2, 3], "(rows, columns) or (views, rows, columns)", "[V,]R,C"),
        "read bare numbers, from a file or a folder of .raw or .bin files: the rows and columns of a frame, after the "
        "number of views if that is to be checked.",
    )
    raw_type: str | None = option(
        Kind(_number_type, metavar="TYPE"),
        "the type of bare numbers, such as uint16 or float32; >u2 and >f4 are big-endian.",
    )
    raw_header: int | None = option(
        replace(COUNT, checked=partial(check.whole, least=0), metavar="BYTES"),
        "the bytes to skip before the bare numbers in each file.",
    )
    rings: bool | None = option(
        SWITCH,
        "use a stronger ring filter, which dims centred objects. Switched off, rings and hot pixels stay. By default "
        "the rings that are found are suppressed.",
    )
    skip_views: Any = option(
        _VIEWS, "the 0-based views to leave out, in the file's order. A:B stops before B.", scope=Scope.SCAN
    )
    mask: Any = option(PATH_OR_ARRAY, "a picture of one frame that is not zero at bad pixels, which are filled in.")
    hardening: float | str = option(
        kinds.number_or_auto(kinds.finite, "C"),
        "C, to turn each line integral b into b + C·b². auto finds the C that evens out the main material.",
        0.0,
        scope=Scope.SET_UP,
    )
    phase: float | str = option(
        kinds.number_or_auto(_ratio, "RATIO"),
        "δ/β, for Paganin's filter. auto finds the filter from the fringes, and needs nothing else.",
        0.0,
    )
    energy: float | None = option(
        replace(LENGTH, metavar="KEV"), "the beam's energy in keV, which a given δ/β needs (default: from the file)."
    )
    distance: float | None = option(
        replace(LENGTH, metavar="MM"),
        "the distance from the object to the detector in mm, which a given δ/β needs (default: from the file).",
    )
    corrections: bool = option(
        SWITCH,
        "correct everyday defects. Switched off, only darks, flats and dead pixels are dealt with.",
        True,
        none_means=False,
    )
    without: tuple[str, ...] = option(
        Kind(names.checked, names.words, metavar="NAMES", is_list=True),
        f"corrections to leave out, with commas between them: {', '.join(names.CORRECTIONS)}.",
        (),
    )
    crop: Any = option(
        Kind(_crop, metavar="A:B,C:D"),
        "the rows and the columns of the detector to read, with the axis upright and before binning. The centre, the "
        "source's row and the slices then count from the crop's corner.",
    )
    binning: int = option(COUNT, "average this many columns, and as many rows.", 1, aliases=("--bin",))
    beam: str | None = option(
        kinds.choice(BEAMS), "the beam's shape (default: from the file; with both distances, each row is a fan)."
    )
    geometry: Path | None = option(
        replace(PATH, metavar="FILE"), "RTK's geometry in XML, which gives the angles, the distances and the offsets."
    )
    unit: str | None = option(
        Kind(_unit, metavar="|".join(UNITS)),
        "the unit of the lengths that you give, or that a file gives without one. A file's other lengths are "
        "converted to it, and the image is attenuation per this unit.",
    )
    source_origin: float | None = option(LENGTH, "the distance from a fan's or a cone's source to the axis.")
    source_detector: float | None = option(LENGTH, "the distance from that source to the detector.")
    detector_spacing: float | None = option(
        LENGTH, "the pitch of the unbinned detector. Images are attenuation per its unit."
    )
    row_spacing: float | None = option(LENGTH, "the pitch of a cone's unbinned rows (default: that of the columns).")
    center_row: float | None = option(
        kinds.number(metavar="R"),
        "the unbinned row that is level with a cone's source (default: the detector's middle).",
        follows=("crop",),
    )
    detector_slant: float | None = option(
        kinds.angle(_slant),
        "how far a fan's or a cone's flat detector is turned about the axis, positive if its higher columns are "
        "further from the source (default: found). It is taken out by resampling.",
    )
    rise: float | None = option(
        kinds.number(metavar="D"), "how far the source of a helix moves towards slice 0 in one turn."
    )
    tilt: float | None = option(
        kinds.angle(lambda _, value: checked_tilt(value)),
        "how far the source is raised in laminography (default: from the file).",
        scope=Scope.SET_UP,
    )
    curved: bool = option(SWITCH, "a fan's or a cone's detector lies on an arc about the source.", False)
    vectors: Any = option(
        PATH_OR_ARRAY,
        "any path: 12 numbers for each view of the unbinned frames, as a VectorBeam takes them, in a text or .npy "
        "file or an array. With a parallel beam each view starts with a direction.",
    )
    volume: tuple[int, ...] | None = option(
        kinds.shape([3], "(slices, rows, columns)", "S,R,C"),
        "slices, rows and columns, for a geometry file, vectors, a tilt or a rise. Laminography gains much from a "
        "thin volume.",
    )
    pixel_size: float | None = option(
        LENGTH, "the size of the image's pixels. If the detector's pitch is not known, it is taken to match."
    )
    size: int | None = option(
        COUNT,
        "the image's width in pixels (default: the field of view).",
        scope=Scope.SET_UP,
        follows=("binning", "pixel_size", "crop", "unit", "geometry"),
    )
    rhs: Path | None = option(
        PATH,
        "the right-hand side for a matrix file: Matrix Market, .npy, .npz, .mat or text. With it, "
        "a dense array is read as the matrix.",
    )

    phase_length: float | None = recorded(
        kinds.number(kinds.not_negative),
        'the length that phase = "auto" found, in binned pixels.',
        Scope.SET_UP,
        "phase",
        "binning",
    )
    hardening_is_last: bool | None = recorded(
        SWITCH, "the curve follows binning and resampling, as it does when it is found.", Scope.SET_UP, "hardening"
    )
    scan_shape: tuple[int, ...] | None = recorded(
        kinds.shape([3], "(views, rows, columns)", ""),
        "the views, rows and columns that this set-up had.",
        Scope.SET_UP,
        "axes",
        "entry",
        "crop",
    )
    frames_digest: str | None = recorded(TEXT, "tells this scan's frames from another's.", Scope.SCAN)
    is_reversed: bool | None = recorded(
        SWITCH,
        "the stage turned against the stated angles. With this line, the axis is not sought again.",
        Scope.SCAN,
        "*",
    )
    is_mended: bool | None = recorded(
        SWITCH, "the fit check has left no warning, so no other values are tried.", Scope.SCAN, "*"
    )
    center_is_guess: bool | None = recorded(SWITCH, "the data did not show the centre.", Scope.SCAN, "*")
    shifts: Array | None = recorded(
        kinds.numbers(2),
        "each view's shift that align found, down and to the right, in binned pixels.",
        Scope.SCAN,
        "*",
    )
    angle_scale: float | None = recorded(
        kinds.number(), "what the range of the stated angles is multiplied by.", Scope.SCAN, "angles", "axes"
    )
    repeats: int | None = recorded(COUNT, "the frames that were taken at each angle.", Scope.SCAN, "angles", "axes")
    view_levels: tuple[float, ...] | None = recorded(
        kinds.numbers(), "what is subtracted from each view's line integrals.", Scope.SCAN, "*"
    )
    view_gains: tuple[float, ...] | None = recorded(
        kinds.numbers(), "what each view's line integrals are then multiplied by.", Scope.SCAN, "*"
    )

    def __post_init__(self) -> None:
        if self.rings and "rings" in self.without:
            raise ValueError("--rings cannot go with --without rings")
        if self.offset is not None and self.darks is not None:
            raise ValueError("--offset stands in for darks, and cannot go with --darks")
        if (self.raw_shape, self.raw_type, self.raw_header) != (None,) * 3 and (
            not self.binary or isinstance(self.path, Frames)
        ):
            raise ValueError("bare numbers need a file or a folder, with both --raw-shape and --raw-type")
        if self.refine and (not self.corrections or "fit" in self.without):
            raise ValueError(f"--refine cannot go with {'--without fit' if self.corrections else '--no-corrections'}")

    def source(self, name: str) -> Source:
        return Source.DATA if name in self.mended else super().source(name)

    def origin(self, name: str) -> str:
        return "as the fit check found it" if name in self.mended else super().origin(name)

    def amended(self, changes: Mapping[str, Any]) -> Arguments:
        """By the fit check. What a protocol has of the axis is void then."""
        is_recorded = self.is_reversed is not None
        void = dict.fromkeys(self.inherited & {"center", "roll", "is_reversed", "size"} if is_recorded else ())
        names = {*changes, *void}
        sets = {"given": self.given - names, "inherited": self.inherited - names, "mended": self.mended | set(changes)}
        values: dict[str, Any] = void | dict(changes) | sets
        return replace(self, **values)

    @property
    def binary(self) -> Binary | None:
        return Binary(self.raw_shape, self.raw_type, self.raw_header or 0) if self.raw_shape and self.raw_type else None

    @property
    def name(self) -> str:
        return str(self.first_path or "the array")

    @property
    def first_path(self) -> Path | None:
        return None if isinstance(self.path, Frames) else self.path if isinstance(self.path, Path) else self.path[0]

    @property
    def for_the_geometry(self) -> dict[str, Any]:
        """Those of a geometry's constructor that are set."""
        return {
            name: value
            for name in _GEOMETRY.split()
            if (value := getattr(self, name)) is not None and value is not False
        }
