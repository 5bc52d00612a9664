"""A Waygate (GE phoenix) scan: NAME.pca, with the frames NAME00001.tif and on."""

from __future__ import annotations

import math
from pathlib import Path

from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of, take_tilt


def read(path: Path, request: Request) -> RawScan:
    keys = Keyed(path)
    count = round(keys.needed("NumberImages", "CT"))
    scan = cone_scan("Waygate scan", path, [path.stem], count, keys.needed("RotationSector") / count)
    scan.trajectory = "its Trajectory" if keys.number("Active", "Trajectory") else ""
    rows = rows_of(scan, path, keys.number("DimY", "Image"), keys.number("DimX", "Image"))
    origin, detector = keys.needed("FOD"), keys.needed("FDD")
    # The voxel size allows for binning, and the detector's own pitch may not.
    from_voxels = (keys.number("VoxelSizeX") or 0) * detector / origin
    pitch = keys.number("PixelsizeX") or from_voxels or keys.needed("PixelsizeX")
    if (binning := round(from_voxels / pitch)) in (2, 3, 4) and abs(from_voxels / pitch - binning) < 0.01:
        pitch *= binning
    height = pitch * (keys.number("PixelsizeY") or 1) / ((keys.number("PixelsizeY") and keys.number("PixelsizeX")) or 1)
    scan.geometry = {"source_origin": origin, "source_detector": detector, "detector_spacing": pitch}
    scan.geometry |= {"row_spacing": height} if not math.isclose(height, pitch) else {}
    if from_voxels and abs(from_voxels / pitch - 1) > 0.01:
        scan.warnings.append(
            f"the file's PixelsizeX, which is used, is {pitch:.4g} mm, but its VoxelSizeX and distances give "
            f"{from_voxels:.4g}; see --detector-spacing"
        )
    if 0 < (row := keys.number("cy") or 0) < rows:
        scan.geometry["center_row"] = row
    scan.axis, scan.flat_level = keys.number("cx"), keys.number("FreeRay", "Image")
    scan.voltage = keys.number("Voltage", "Xray")
    take_tilt(scan, path, "Tilt", keys.number("Tilt", "Geometry"))
    if roll := keys.number("DetectorRot", "Geometry"):
        scan.claimed_roll = "DetectorRot", abs(roll)
    if turn := keys.number("Rotation", "Image"):
        scan.warnings.append(
            f"the file gives its frames a Rotation of {turn:g}, but they are read as stored; see --axes"
        )
    if keys.number("Active", "Multiscan"):
        scan.notes.append("This is one part of a Multiscan, each of which is reconstructed by itself.")
    return scan
