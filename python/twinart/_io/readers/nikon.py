"""A Nikon (X-Tek) scan: NAME.xtekct, with the frames NAME_0001.tif and on."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .keyed import Keyed
from .raw import RawScan, Request, millimetres
from .scanner import cone_scan, rows_of
from .text import lines_of

#: A frame's number and its angle, as "1: 0.5" in NAME.ang or in columns in NAME_ctdata.txt.
_ANGLE = re.compile(r"\s*(\d+)\s*[:;\s]\s*([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)(?:[;\s].*)?", re.IGNORECASE)


def read(path: Path, request: Request) -> RawScan:
    keys = Keyed(path)
    count, name, unit = round(keys.needed("Projections")), keys.text("Name"), millimetres(keys.text("Units")) or 1.0
    scan = cone_scan("Nikon scan", path, [name], count, keys.needed("AngularStep"), keys.number("InitialAngle") or 0.0)
    rows, pitch = (
        rows_of(scan, path, keys.number("DetectorPixelsY"), keys.number("DetectorPixelsX")),
        keys.needed("DetectorPixelSizeX"),
    )
    height = keys.number("DetectorPixelSizeY") or pitch
    # Its readers disagree on the signs of the offsets across, so the centre is left to the data.
    scan.geometry = {
        "source_origin": unit * keys.needed("SrcToObject"),
        "source_detector": unit * keys.needed("SrcToDetector"),
        "detector_spacing": unit * pitch,
        "row_spacing": unit * height,
        "center_row": (rows - 1) / 2 + (keys.number("DetectorOffsetY") or 0) / height,
    }
    scan.flat_level = keys.number("WhiteLevel")
    _take_measured_angles(
        scan,
        [
            path.with_name(stem + ending)
            for ending in ("_ctdata.txt", ".ang")
            for stem in (name, path.stem, "")
            if not re.search(r"[/\\]", stem)
        ],
    )
    return scan


def _take_measured_angles(scan: RawScan, lists: list[Path]) -> None:
    """Readers disagree on whether these include the initial angle, so only their changes count."""
    if scan.angles is None or scan.numbers is None or not (found := next(filter(Path.is_file, lists), None)):
        return
    lines = filter(None, map(_ANGLE.fullmatch, lines_of(found)))
    # The header of a _ctdata.txt has a line of numbers too, which a frame's own line replaces.
    listed = {int(line[1]): float(line[2].replace(",", ".")) for line in lines}
    if not listed or not all(number + min(min(listed), 1) in listed for number in scan.numbers):
        scan.warnings.append(f"{found.name} does not list every frame, so even steps are assumed; see --angles")
        return
    measured = np.unwrap([listed[number + min(min(listed), 1)] for number in scan.numbers], period=360)
    scan.angles = scan.angles[0] + measured - measured[0]
    scan.notes.append(f"The steps between the angles are those in {found.name}.")
