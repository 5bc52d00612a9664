"""A Nikon (X-Tek) scan: NAME.xtekct, with the frames NAME_0001.tif and on."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.units import millimetres
from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of, take_tilt
from .text import lines_of

#: A frame's number and its angle, as "1: 0.5" in NAME.ang or in columns in NAME_ctdata.txt.
_ANGLE = re.compile(r"\s*(\d+)\s*[:;\s]\s*([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)(?:[;\s].*)?", re.IGNORECASE)


def read(path: Path, request: Request) -> RawScan:
    keys = Keyed(path)
    count, name, unit = round(keys.needed("Projections")), keys.text("Name"), millimetres(keys.text("Units")) or 1.0
    step, first = keys.needed("AngularStep"), keys.number("InitialAngle") or 0.0
    scan = cone_scan("Nikon scan", path, [keys.text("InputName"), name], count, step, first, _frames_folder(keys))
    take_tilt(scan, path, "ObjectTilt", keys.number("ObjectTilt"))
    rows, pitch = (
        rows_of(scan, path, keys.number("DetectorPixelsY"), keys.number("DetectorPixelsX")),
        keys.needed("DetectorPixelSizeX"),
    )
    height = keys.number("DetectorPixelSizeY") or pitch
    scan.geometry = {
        "source_origin": unit * keys.needed("SrcToObject"),
        "source_detector": unit * keys.needed("SrcToDetector"),
        "detector_spacing": unit * pitch,
        "row_spacing": unit * height,
        "center_row": (rows - 1) / 2 + (keys.number("DetectorOffsetY") or 0) / height,
    }
    scan.flat_level, scan.voltage = keys.number("WhiteLevel"), keys.number("XraykV")
    _take_claims(scan, keys, pitch)
    _doubt_settings(scan, keys)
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


def _frames_folder(keys: Keyed) -> Path | None:
    """The name may be a whole path on the scanner's computer. Frames that were moved beside the file are found too."""
    parts = [part for part in re.split(r"[/\\]", keys.text("InputFolderName")) if part]
    folders = (keys.path.parent.joinpath(*parts[first:]) for first in range(len(parts)))
    return next((folder for folder in folders if folder.is_dir() and any(folder.glob("*[0-9].*"))), None)


def _take_claims(scan: RawScan, keys: Keyed, pitch: float) -> None:
    """Its readers disagree on the signs of these, and on whether an offset is at the object or at the detector."""
    if roll := keys.number("ObjectRoll"):
        scan.claimed_roll = "ObjectRoll", abs(roll)
    top, bottom = (keys.number(f"CentreOfRotation{end}") or 0 for end in ("Top", "Bottom"))
    magnification = scan.geometry["source_detector"] / scan.geometry["source_origin"]
    offsets = {"ObjectOffsetX": keys.number("ObjectOffsetX"), "CentreOfRotationTop and Bottom": (top + bottom) / 2}
    name, offset = next(
        ((name, abs(offset) / pitch) for name, offset in offsets.items() if offset), ("DetectorOffsetX", 0)
    )
    panel = abs(keys.number("DetectorOffsetX") or 0) / pitch
    if offset or panel:
        sizes = (abs(scale * offset + sign * panel) for scale in (magnification, 1) for sign in (1, -1))
        scan.claimed_offset = name, tuple(sizes)


def _doubt_settings(scan: RawScan, keys: Keyed) -> None:
    """Of the scanner's own reconstruction, where they change the line integrals."""
    usual = {"Scattering": 0, "CoefX4": 0, "CoefX3": 0, "CoefX2": 0, "CoefX1": 1, "CoefX0": 0, "Scale": 1}
    changed = [name for name, value in usual.items() if keys.number(name) not in (None, value)]
    if changed := changed + [name for name in ["BeamHardeningLUTFile"] if keys.text(name)]:
        scan.warnings.append(
            f"the file's {', '.join(changed)} would correct the values, and are not applied; see --hardening"
        )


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
