"""A Tescan (XRE) scan: "Acquisition settings XRE.txt", with the frames scan_000000.tif and on, io… and di…."""

from __future__ import annotations

import re
from pathlib import Path

from . import names, pictures
from .errors import ScanError
from .frames import Frames
from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of

_ACQUISITION, _GEOMETRY = "Acquisition settings", "CT-parameters IN"


def is_description(path: Path) -> bool:
    return path.name.lower().startswith(_ACQUISITION.lower())


def read(path: Path, request: Request) -> RawScan:
    keys = Keyed(path)
    count, first = round(keys.needed("total projections")), keys.number("CT start angle") or 0.0
    step = 360 / keys.needed("projs_per_360") * (-1 if (keys.number("CT stop angle") or 0) < first else 1)
    origin, detector, pitch = (keys.needed(name, _GEOMETRY) for name in ("SOD", "SDD", "Pixel size"))
    if not keys.text("Voxel size", _GEOMETRY):
        raise ScanError(f"{path} is truncated: it ends before the Voxel size")
    scan = cone_scan("Tescan scan", path, [keys.text("File base name") or "scan_"], count, step, first)
    rows = rows_of(scan, path, keys.number("Rows", "Camera settings"), keys.number("Columns", "Camera settings"))
    scan.geometry = {"source_origin": origin, "source_detector": detector, "detector_spacing": pitch}
    if 0 < (row := keys.number("VC", _GEOMETRY) or 0) < rows:
        scan.geometry["center_row"] = row
    scan.axis, scan.voltage = keys.number("COR", _GEOMETRY), keys.number("kV actual value")
    if roll := keys.number("Tilt", _GEOMETRY):
        scan.claimed_roll = "Tilt", abs(roll)
    if (mode := keys.text("Vertical mode")).lower().startswith("heli"):
        scan.trajectory = f"its Vertical mode '{mode}'"
    for references, stem in ((scan.flats, "io"), (scan.darks, "di")):
        files = [file for file in path.parent.iterdir() if re.fullmatch(rf"{stem}_?\d+\.tiff?", file.name.lower())]
        if files:
            source = pictures.source_of(sorted(files, key=names.natural), scan.warnings)
            references.append(Frames.of(source, f"the {stem} frames beside {path}"))
    return scan
