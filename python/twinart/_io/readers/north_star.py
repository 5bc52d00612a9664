"""A North Star Imaging scan: NAME.nsipro, with a folder of radiographs and one of corrections."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath

from ..._support.units import millimetres
from . import pictures
from .errors import ScanError
from .frames import Frames
from .keyed import Keyed
from .raw import RawScan, Request
from .scanner import cone_scan, rows_of
from .text import lines_of


def _keys(path: Path) -> Keyed:
    """Its lines are `<name>value`. A name that is closed later heads a section, and sections nest."""
    tags = [match.groups() for line in lines_of(path) if (match := re.match(r"\s*<(/?)([^>]*)>(.*)", line))]
    closed = {name.lower() for slash, name, _ in tags if slash}
    if not tags or tags[0][1].lower() not in closed:
        raise ScanError(f"{path} is truncated, or is no North Star project")
    lines, within = [], [""]
    for slash, name, value in tags:
        if name.lower() in closed and not value.strip():
            within = within[:-1] or [""] if slash else [*within, name]
            lines.append(f"[{within[-1]}]")
        else:
            lines.append(f"{name}={value}")
    return Keyed(path, lines)


def read(path: Path, request: Request) -> RawScan:
    keys = _keys(path)
    named, count = PureWindowsPath(keys.text("file", "Object Radiograph")), keys.needed("number", "Object Radiograph")
    folders = [path.parent / named.parent.name] * bool(named.parent.name) + sorted(path.parent.glob("Radiographs*"))
    folder = next(filter(Path.is_dir, folders), None)
    step = keys.needed("angleStep", "Object Radiograph")
    scan = cone_scan("North Star scan", path, [named.stem.rstrip("*")], round(count), step, folder=folder)
    rows_of(scan, path, keys.number("height pixels", "Detector"), keys.number("width pixels", "Detector"))
    name = keys.text("units", "Setup").strip("[]").lower() or "mm"
    if not (unit := 25.4 if name.startswith("in") else millimetres(name)):
        raise ScanError(f"{path} gives its lengths in {name}, which is no known unit")
    pitches = [keys.needed(f"pixel {side} microns", "Detector") / 1000 for side in ("width", "height")]
    scan.turn = _turn(keys)
    scan.geometry = {
        "source_origin": unit * keys.needed("source to table distance", "Setup"),
        "source_detector": unit * keys.needed("source to detector distance", "Setup"),
        "detector_spacing": pitches[scan.turn[0]],
        "row_spacing": pitches[not scan.turn[0]],
    }
    scan.voltage, kind = keys.number("kV", "Source"), keys.text("Scan Type")
    scan.trajectory = "" if kind.lower() in ("", "step", "continuous") else f"its Scan Type '{kind}'"
    # The first gain image is at the scan's own current.
    for references, name in ((scan.flats, "gain0.tif"), (scan.darks, "offset.tif")):
        if (file := path.parent / "Corrections" / name).is_file():
            references.append(Frames.of(pictures.source_of([file], scan.warnings), str(file)))
    return scan


def _turn(keys: Keyed) -> tuple[bool, bool, bool]:
    """The frames are to be flipped, and then turned clockwise."""
    rows, columns = (keys.text(name, "Correction").lower() == "true" for name in ("flipV", "flipH"))
    quarters, rest = divmod((keys.number("rotate", "Correction") or 0) % 360, 90)
    if rest:
        raise ScanError(f"rotate in {keys.path} is no multiple of 90°")
    rows, columns = (columns, rows) if quarters % 2 else (rows, columns)
    return bool(quarters % 2), rows ^ (quarters > 1), columns ^ (quarters in (1, 2))
