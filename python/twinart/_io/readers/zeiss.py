"""A Zeiss (Xradia) .txrm: an OLE container with a stream for each frame and each fact."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import olefile

from ..._support.decisions import are
from ..._support.types import Array
from . import ole
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1


class _Facts:
    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.path = file, path
        #: Of every stream, by its name in lower case. Asking the container is a search each time.
        self.sizes = {
            f"{storage.name}/{stream.name}".lower(): stream.size
            for storage in file.root.kids
            for stream in storage.kids
        }

    def values(self, name: str, kind: str = "<f4") -> Array:
        data = self.file.openstream(name).read() if name.lower() in self.sizes else b""
        return np.frombuffer(data, kind, len(data) // np.dtype(kind).itemsize)

    def needed(self, name: str, kind: str = "<f4", least: int = 1) -> Array:
        if len(found := self.values(f"ImageInfo/{name}", kind)) < least:
            raise ScanError(f"{self.path} is no whole Zeiss scan, as ImageInfo/{name} is missing or short")
        return found

    def frames(self, names: list[str], shape: tuple[int, ...], kind: str) -> Frames:
        return Frames.of(ole.source_of(self.file, self.path, names, shape, np.dtype(kind)), str(self.path))


def _stream(view: int) -> str:
    """One storage holds a hundred frames."""
    return f"imagedata{view // 100 + 1}/image{view + 1}"


def read(path: Path, request: Request) -> RawScan:
    with olefile.OleFileIO(str(path)) as file:
        facts = _Facts(file, path)
        shape = tuple(int(facts.needed(name, "<i4")[0]) for name in ("ImageHeight", "ImageWidth"))
        planned, code = (int(facts.needed(name, "<i4")[0]) for name in ("NoOfImages", "DataType"))
        size = math.prod(shape) * np.dtype(_TYPES.get(code, "u1")).itemsize
        views = np.flatnonzero([facts.sizes.get(_stream(view), 0) >= size for view in range(min(planned, 2**20))])
        if not len(views) or code not in _TYPES or min(shape) < 1:
            raise ScanError(f"{path} holds no frames, or none of a known type")
        scan = RawScan("Zeiss .txrm", facts.frames(list(map(_stream, views.tolist())), shape, _TYPES[code]))
        scan.angles, scan.angle_unit = facts.needed("Angles", least=views[-1] + 1)[views], "degrees"
        scan.values, scan.is_horizontal = "counts" if code != 10 else None, False
        if missing := planned - len(views):
            scan.warnings.append(
                f"{missing} of the {planned} frames of {path.name} {are(missing)} missing, and left out"
            )
        if _stream(planned) in facts.sizes:
            scan.warnings.append(f"{path.name} holds more frames than the {planned} that it declares, which are read")
        _take_references(scan, facts, shape)
        _take_geometry(scan, facts, views)
        _doubt_the_rest(scan, facts, views)
    return scan


def _take_references(scan: RawScan, facts: _Facts, shape: tuple[int, ...]) -> None:
    several = (f"multireferencedata/image{number}" for number in itertools.count(1))
    names = list(itertools.takewhile(facts.sizes.__contains__, several))
    if not (names := names or [name for name in ["referencedata/image"] if name in facts.sizes]):
        return
    depths = {facts.sizes[name] / math.prod(shape) for name in names}
    if len(depths) == 1 and (kind := {1.0: "u1", 2.0: "<u2", 4.0: "<f4"}.get(depths.pop())):
        scan.flats = [facts.frames(names, shape, kind)]
    else:
        scan.warnings.append("the file's reference images are not of the frames' size, and are left out; see --flats")


def _take_geometry(scan: RawScan, facts: _Facts, views: Array) -> None:
    pitch = float(facts.needed("PixelSize")[0]) / 1000
    if _CONE in facts.values("ImageInfo/XrayGeometry", "<i4")[:1]:
        origin, behind = (abs(float(facts.needed(name)[0])) for name in ("StoRADistance", "DtoRADistance"))
        scan.beam, scan.geometry = "cone", {"source_origin": origin, "source_detector": origin + behind}
        pitch *= (origin + behind) / (origin or 1)
    voltage, energy = (float(next(iter(facts.values(f"ImageInfo/{name}")), 0)) for name in ("Voltage", "Energy"))
    scan.voltage = voltage if 0 < voltage < math.inf else None
    scan.energy = energy / (1000 if energy > 1000 else 1) if 0 < energy < math.inf else None
    if pitch > 0:
        scan.geometry["detector_spacing"], scan.length_unit = pitch, "mm"
    down, right = (facts.values(f"Alignment/{axis}-Shifts") for axis in "YX")
    if min(len(down), len(right)) > views[-1]:
        shifts = np.stack([down[views], right[views]], axis=1).astype(np.float64)
        scan.shifts = shifts if np.isfinite(shifts).all() and shifts.any() else None


def _doubt_the_rest(scan: RawScan, facts: _Facts, views: Array) -> None:
    def varies(name: str) -> bool:
        per_view = facts.values(f"ImageInfo/{name}")
        return len(per_view) > views[-1] and bool(np.ptp(per_view[views]) > 0.01 * np.abs(per_view[views]).max())

    if varies("ExpTimes"):
        scan.warnings.append("the frames' ExpTimes differ, which is allowed for only if air is in view")
    if scan.beam == "cone" and (varies("StoRADistance") or varies("DtoRADistance")):
        scan.warnings.append("StoRADistance or DtoRADistance changes from view to view, and the first view's is used")
    if facts.values("ImageInfo/MosiacMode", "<i4")[:1].any():  # Spelt as in the file.
        scan.warnings.append("the file is marked as a mosaic, whose tiles are not joined")
