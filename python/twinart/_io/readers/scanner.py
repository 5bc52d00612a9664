"""What the laboratory scanners' readers share: a text file, and numbered frames beside it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.decisions import are
from . import pictures
from .errors import ScanError
from .frames import Frames
from .raw import RawScan

#: In degrees. A smaller tilt of the axis towards the source is a misalignment, and a larger one is laminography.
_MOST_TILT = 1.0


def cone_scan(
    name: str, path: Path, stems: list[str], count: int, step: float, first: float = 0.0, folder: Path | None = None
) -> RawScan:
    """With the frames that are named as one of `stems`, or else as the file is, and their angles in degrees."""
    files = _numbered(path, folder or path.parent, [*stems, path.stem])
    start = min(min(files), 1)
    # Some take a last frame at the full angle. What follows that is no part of the scan.
    numbers = np.array(sorted(number for number in files if number <= start + count))
    if len(numbers) == 0:
        raise ScanError(f"{path} is of {count} projections, but the frames beside it are numbered from {min(files)}")
    doubts: list[str] = []
    source, lost = pictures.series_of([files[number] for number in numbers], doubts)
    frames = Frames.of(source, f"the frames of {path}")
    if frames.shape[0] != len(numbers):
        raise ScanError(f"the {len(numbers)} files beside {path} hold {frames.shape[0]} frames, and not one each")
    scan = RawScan(name, frames, beam="cone", values="counts", length_unit="mm", is_horizontal=False)
    scan.lost, scan.warnings = lost, doubts
    scan.angles, scan.angle_unit, scan.numbers = first + step * (numbers - start), "degrees", numbers - start
    if missing := count - int(np.sum(numbers < start + count)):
        scan.warnings.append(
            f"{missing} of the {count} frames that {path.name} names {are(missing)} missing, and left out"
        )
    if len(files) > len(numbers):
        scan.warnings.append(
            f"there are {len(files)} frames, but {path.name} names {count}, so those past number {numbers[-1]} are "
            "left out; check that the file is this scan's"
        )
    return scan


def take_tilt(scan: RawScan, path: Path, field: str, degrees: float | None) -> None:
    """Of the axis towards the source."""
    tilt = abs(degrees or 0)
    if tilt >= 90:
        raise ScanError(f"{field} in {path} tilts the axis by {tilt:g}°, and laminography needs less than 90°")
    if tilt > _MOST_TILT:
        scan.tilt = tilt
    elif scan.projections and (blur := np.radians(tilt) * scan.projections.shape[2] / 2) > 0.5:
        scan.warnings.append(
            f"{field} tilts the axis by {tilt:g}°, which is ignored, and blurs the image's rim by {blur:.1f} slices; "
            "--tilt takes it into account"
        )


def _numbered(path: Path, folder: Path, stems: list[str]) -> dict[int, Path]:
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in pictures.ENDINGS)
    series: dict[tuple[str, str], dict[int, Path]] = {}
    for file in files:
        matches = (re.fullmatch(rf"({re.escape(stem)})[_ -]?(\d+)", file.stem, re.I) for stem in stems if stem)
        if match := next(filter(None, matches), None) or re.fullmatch(r"([^.].*?)(\d+)", file.stem):
            series.setdefault((match[1].lower(), file.suffix.lower()), {})[int(match[2])] = file
    # A folder that was renamed has frames of another name. Those of reconstructed slices end in _rec.
    named = [key for key in series if key[0] in map(str.lower, stems)] or [
        key for key in series if "rec" not in key[0][-5:]
    ]
    if not named and series:
        raise ScanError(f"the pictures beside {path} are reconstructed slices; give the folder of the projections")
    if not named:
        raise ScanError(
            f"there are no frames beside {path}; they should be named as {stems[0] or path.stem}0001.tif is"
        )
    return series[max(named, key=lambda key: (key[1] in pictures.TIFFS, len(series[key])))]


def rows_of(scan: RawScan, path: Path, rows: float | None, columns: float | None) -> int:
    """Of the frames. If their shape is not what the file says, its pitch may not be theirs either."""
    shape = scan.projections.shape[1:] if scan.projections else (0, 0)
    if rows and columns and shape != (rows, columns):
        scan.warnings.append(
            f"{path.name} is of frames of {rows:g} × {columns:g}, but these are {shape[0]} × {shape[1]}; "
            "if they were binned, give their pitch with --detector-spacing"
        )
    return shape[0]
