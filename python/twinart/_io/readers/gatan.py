"""DigitalMicrograph's DM3 and DM4: a tilt series as one stack, or one view with its stage's angle."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._support.extras import import_extra
from . import axis_units
from .choice import choose
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import Contiguous

_TYPES = {1: "<i2", 2: "<f4", 6: "u1", 7: "<i4", 9: "i1", 10: "<u2", 11: "<u4", 12: "<f8"}


def read(path: Path, request: Request) -> RawScan:
    with path.open("rb") as file:
        version = int.from_bytes(file.read(4))
        needed = int.from_bytes(file.read(8 if version == 4 else 4))
    if version not in (3, 4) or (size := path.stat().st_size) < needed:
        cause = f"it has {size} of its {needed} bytes" if version in (3, 4) else "it starts as no DM3 or DM4 file does"
        raise ScanError(f"{path} is truncated or corrupt: {cause}")
    # The library counts tags in 8 bits.
    with np.errstate(over="ignore"), import_extra("ncempy.io.dm", "frames").fileDM(path) as parsed:
        images = range(int(parsed.thumbnail), len(parsed.dataOffset))
    if not images:
        raise ScanError(f"{path} holds no image")
    place, doubts = choose([str(number) for number in range(len(images))], request.entry, "images")
    image = images[place]
    axes, before = int(parsed.dataShape[image]), int(sum(parsed.dataShape[:image]))
    shape = tuple(int(sizes[image]) for sizes in (parsed.zSize2, parsed.zSize, parsed.ySize, parsed.xSize))[-axes:]
    if (kind := int(parsed.dataType[image])) not in _TYPES:
        raise ScanError(f"{path} has pixels of Gatan's type {kind}, which are no real numbers")
    source = Contiguous(path, int(parsed.dataOffset[image]), shape, np.dtype(_TYPES[kind]))
    scan = RawScan(f"Gatan DM{version}", Frames.of(source, str(path)), warnings=doubts)
    calibrations = zip(
        parsed.origin[before:], parsed.scale[before:], parsed.scaleUnit[before:], shape[::-1], strict=False
    )
    along = [((np.arange(count) - float(zero)) * float(step), unit) for zero, step, unit, count in calibrations]
    axis_units.take(scan, along[::-1])
    tilts = [value for name, value in parsed.allTags.items() if name.endswith("Stage Position.Stage Alpha")]
    if axes == 2 and tilts:
        scan.angles, scan.angle_unit = np.array([float(tilts[-1])]), "degrees"
    return scan
