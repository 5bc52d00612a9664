"""A Zeiss (Xradia) .txrm: an OLE container with a stream for each frame and each fact."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import olefile

from ..._support.types import Array
from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1


@dataclass(frozen=True)
class Streams:
    path: Path
    names: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def grain(self) -> tuple[int, ...]:
        return 1, *self.shape[1:]

    def read(self, key: tuple[slice, ...]) -> Array:
        with olefile.OleFileIO(str(self.path)) as file:
            frames = (np.frombuffer(file.openstream(name).read(), self.dtype) for name in self.names[key[0]])
            return np.stack([frame.reshape(self.shape[1:])[key[1:]].copy() for frame in frames])


def read(path: Path, request: Request) -> RawScan:
    with olefile.OleFileIO(str(path)) as file:

        def values(name: str, kind: str = "<f4") -> Array:
            return np.frombuffer(file.openstream(name).read(), kind) if file.exists(name) else np.empty(0, kind)

        def needed(name: str, kind: str = "<f4", least: int = 1) -> Array:
            if len(found := values(f"ImageInfo/{name}", kind)) < least:
                raise ScanError(f"{path} is no whole Zeiss scan, as ImageInfo/{name} is missing or short")
            return found

        shape = tuple(int(needed(name, "<i4")[0]) for name in ("ImageHeight", "ImageWidth"))
        # One storage holds a hundred frames. A scan that was stopped has fewer than it planned.
        planned = (f"ImageData{k // 100 + 1}/Image{k + 1}" for k in range(needed("NoOfImages", "<i4")[0]))
        names = tuple(takewhile(file.exists, planned))
        if not names or (code := needed("DataType", "<i4")[0]) not in _TYPES:
            raise ScanError(f"{path} holds no frames, or none of a known type")
        count = len(names)
        scan = RawScan(
            "Zeiss .txrm", Frames.of(Streams(path, names, (count, *shape), np.dtype(_TYPES[code])), str(path))
        )
        scan.angles, scan.angle_unit, scan.is_horizontal = needed("Angles", least=count)[:count], "degrees", False
        if file.exists(reference := "ReferenceData/Image"):
            kind = {1: "u1", 2: "<u2", 4: "<f4"}.get(file.get_size(reference) // (shape[0] * shape[1]), "<f4")
            scan.flats = [
                Frames.of(Streams(path, (reference,), (1, *shape), np.dtype(kind)), f"the reference in {path}")
            ]
        scan.values, pitch = "counts" if code != 10 else None, float(needed("PixelSize")[0]) / 1000
        if _CONE in values("ImageInfo/XrayGeometry", "<i4")[:1]:
            origin, behind = (abs(float(needed(name)[0])) for name in ("StoRADistance", "DtoRADistance"))
            scan.beam, scan.geometry = "cone", {"source_origin": origin, "source_detector": origin + behind}
            pitch *= (origin + behind) / (origin or 1)
        if pitch > 0:
            scan.geometry["detector_spacing"], scan.length_unit = pitch, "mm"
        down, right = (values(f"Alignment/{axis}-Shifts")[:count] for axis in "YX")
        if len(down) == len(right) == count and np.isfinite([down, right]).all() and np.any([down, right]):
            scan.shifts = np.stack([down, right], axis=1).astype(np.float64)
    return scan
