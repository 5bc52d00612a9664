"""A Waygate (GE phoenix) scan: NAME.pca, with the frames NAME00001.tif and on."""

from __future__ import annotations

from pathlib import Path

from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of


def read(path: Path, request: Request) -> RawScan:
    keys = Keyed(path)
    count = round(keys.needed("NumberImages", "CT"))
    scan = cone_scan("Waygate scan", path, [path.stem], count, keys.needed("RotationSector") / count)
    rows = rows_of(scan, path, keys.number("DimY", "Image"), keys.number("DimX", "Image"))
    origin, detector = keys.needed("FOD"), keys.needed("FDD")
    # The voxel size allows for binning, and the detector's own pitch may not.
    from_voxels = (keys.number("VoxelSizeX") or 0) * detector / origin
    pitch = keys.number("PixelsizeX") or from_voxels or keys.needed("PixelsizeX")
    if (binning := round(from_voxels / pitch)) in (2, 3, 4) and abs(from_voxels / pitch - binning) < 0.01:
        pitch *= binning
    scan.geometry = {"source_origin": origin, "source_detector": detector, "detector_spacing": pitch}
    if 0 < (row := keys.number("cy") or 0) < rows:
        scan.geometry["center_row"] = row
    scan.axis, scan.flat_level = keys.number("cx"), keys.number("FreeRay", "Image")
    return scan
