"""What the laboratory scanners' readers share: a text file, and numbered frames beside it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from . import pictures
from .errors import ScanError
from .frames import Frames
from .raw import RawScan


def cone_scan(name: str, path: Path, stems: list[str], count: int, step: float, first: float = 0.0) -> RawScan:
    """With the frames that are named as one of `stems`, or else as the file is, and their angles in degrees."""
    files = _numbered(path, [*stems, path.stem])
    start = min(min(files), 1)
    # Some take a last frame at the full angle. What follows that is no part of the scan.
    numbers = np.array(sorted(number for number in files if number <= start + count))
    if len(numbers) == 0:
        raise ScanError(f"{path} is of {count} projections, but the frames beside it are numbered from {min(files)}")
    frames = Frames.of(pictures.source_of([files[number] for number in numbers]), f"the frames of {path}")
    if frames.shape[0] != len(numbers):
        raise ScanError(f"the {len(numbers)} files beside {path} hold {frames.shape[0]} frames, and not one each")
    scan = RawScan(name, frames, beam="cone", values="counts", length_unit="mm", is_horizontal=False)
    scan.angles, scan.angle_unit, scan.numbers = first + step * (numbers - start), "degrees", numbers - start
    if missing := count - int(np.sum(numbers < start + count)):
        scan.warnings.append(f"{missing} of the {count} frames that {path.name} names are missing, and are left out")
    return scan


def _numbered(path: Path, stems: list[str]) -> dict[int, Path]:
    files = sorted(file for file in path.parent.iterdir() if file.suffix.lower() in pictures.ENDINGS)
    series: dict[tuple[str, str], dict[int, Path]] = {}
    for file in files:
        own = (re.fullmatch(rf"({re.escape(stem)})[_ -]?(\d+)", file.stem, re.I) for stem in stems if stem)
        if match := next(filter(None, own), None) or re.fullmatch(r"([^.].*?)(\d+)", file.stem):
            series.setdefault((match[1].lower(), file.suffix.lower()), {})[int(match[2])] = file
    # A folder that was renamed has frames of another name. Those of reconstructed slices end in _rec.
    named = [key for key in series if key[0] in map(str.lower, stems)] or [
        key for key in series if "rec" not in key[0][-5:]
    ]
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
