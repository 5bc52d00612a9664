"""A Bruker SkyScan scan: NAME.log, with the frames NAME00000000.tif and on."""

from __future__ import annotations

import re
from pathlib import Path

from .errors import ScanError
from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of


def is_description(path: Path) -> bool:
    return path.stat().st_size < 2**20 and bool(Keyed(path).text("Object to Source (mm)"))


def read(path: Path, request: Request) -> RawScan:
    if not is_description(path):
        raise ScanError(
            f"{path} is no Bruker log, as it lacks 'Object to Source (mm)'; for another kind, give its folder"
        )
    keys = Keyed(path)
    step = keys.needed("Rotation Step (deg)") * (-1 if keys.text("Rotation Direction").upper() == "CW" else 1)
    scan = cone_scan("Bruker scan", path, [keys.text("Filename Prefix")], round(keys.needed("Number of Files")), step)
    scan.trajectory = "" if (trajectory := keys.text("Scanning Trajectory")).upper() == "ROUND" else trajectory
    rows = rows_of(scan, path, keys.number("Number of Rows"), keys.number("Number of Columns"))
    origin, detector = keys.needed("Object to Source (mm)"), keys.needed("Camera to Source (mm)")
    pitch = _pitch(scan, keys, detector / origin)
    scan.geometry = {"source_origin": origin, "source_detector": detector, "detector_spacing": pitch / 1000}
    if 0 < (line := keys.number("Optical Axis (line)") or 0) < rows:
        # Lines count from the bottom, as the slices of its reconstructions do.
        scan.geometry["center_row"] = rows - 1 - line
    scan.flat_level, scan.voltage = keys.number("Reference Intensity"), keys.number("Source Voltage (kV)")
    _doubt_the_rest(scan, keys)
    return scan


def _pitch(scan: RawScan, keys: Keyed, magnification: float) -> float:
    """In µm. The image's pixel is calibrated, and the camera's is nominal."""
    key = next((key for key in ("Scaled Image Pixel Size (um)", "Image Pixel Size (um)") if keys.number(key)), None)
    binning = re.match(r"\d+", keys.text("Camera binning"))
    if key is None:
        return keys.needed("Camera Pixel Size (um)") * (int(binning[0]) if binning else 1)
    pixel = keys.needed(key)
    camera = (keys.number("Camera Pixel Size (um)") or 0) / magnification or pixel
    nominal = camera * (int(binning[0]) if binning else max(1, round(pixel / camera)))
    if round(nominal, 2) == pixel:  # Old logs round it.
        return nominal * magnification
    clause = f"the log's Image Pixel Size, {pixel:.4g} µm, is used, where its camera and distances give {nominal:.4g}"
    if abs(pixel / nominal - 1) > 0.1:
        scan.warnings.append(f"{clause}; --detector-spacing overrules this")
    elif abs(pixel / nominal - 1) > 0.002:
        scan.notes.append(f"Voxel: {clause}.")
    return pixel * magnification


def _doubt_the_rest(scan: RawScan, keys: Keyed) -> None:
    def is_off(key: str) -> bool:
        return keys.text(key).upper().startswith("OFF")

    if is_off("Flat Field Correction"):
        scan.warnings.append("the log's Flat Field Correction is OFF, so the frames need flats; give them with --flats")
    ratio = keys.number("Camera X/Y Ratio") or keys.number("CameraXYRatio") or 1
    if is_off("Geometrical Correction") and abs(ratio - 1) > 0.01:
        scan.warnings.append(
            f"the log's CameraXYRatio is {ratio:g} and its Geometrical Correction is OFF, but the pixels are taken for "
            "square; --row-spacing sets their height"
        )
    shifts = keys.path.with_name(f"{keys.text('Filename Prefix') or keys.path.stem}_TS.csv".replace("/", "_"))
    if not keys.text("TS modified at") and shifts.is_file():
        scan.warnings.append(f"the thermal shifts in {shifts.name} are not applied; --align finds them from the data")
    if (count := keys.number("Number of connected scans") or 1) > 1:
        scan.notes.append(f"This is one of {count:g} connected scans, each of which is reconstructed by itself.")
    if share := keys.number("Beam Hardening Correction (%)"):
        scan.notes.append(f"NRecon's Beam Hardening Correction of {share:g}% is not applied (see --hardening).")
