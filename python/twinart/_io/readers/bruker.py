"""A Bruker SkyScan scan: NAME.log, with the frames NAME00000000.tif and on."""

from __future__ import annotations

import re
from pathlib import Path

from .errors import ScanError
from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of


def is_log(path: Path) -> bool:
    return path.stat().st_size < 2**20 and bool(Keyed(path).text("Object to Source (mm)"))


def read(path: Path, request: Request) -> RawScan:
    if not is_log(path):
        raise ScanError(
            f"{path} is no Bruker log, as it lacks 'Object to Source (mm)'; for another kind, give its folder"
        )
    keys = Keyed(path)
    if (trajectory := keys.text("Scanning Trajectory")).upper() not in ("", "ROUND"):
        raise ScanError(f"{path} is of a scan whose trajectory is {trajectory}, and only a circle can be reconstructed")
    step = keys.needed("Rotation Step (deg)") * (-1 if keys.text("Rotation Direction").upper() == "CW" else 1)
    scan = cone_scan("Bruker scan", path, [keys.text("Filename Prefix")], round(keys.needed("Number of Files")), step)
    rows = rows_of(scan, path, keys.number("Number of Rows"), keys.number("Number of Columns"))
    origin, detector = keys.needed("Object to Source (mm)"), keys.needed("Camera to Source (mm)")
    pitch, binning = keys.needed("Camera Pixel Size (um)"), re.match(r"\d+", keys.text("Camera binning"))
    if binning:
        pitch *= int(binning[0])
    elif image_pixel := keys.number("Image Pixel Size (um)"):
        pitch *= max(1, round(image_pixel * detector / origin / pitch))
    scan.geometry = {"source_origin": origin, "source_detector": detector, "detector_spacing": pitch / 1000}
    if 0 < (line := keys.number("Optical Axis (line)") or 0) < rows:
        # Lines count from the bottom, as the slices of its reconstructions do.
        scan.geometry["center_row"] = rows - 1 - line
    scan.flat_level = keys.number("Reference Intensity")
    return scan
