"""The work on one slab, which is all that a worker needs to know."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._files import atomic
from .._geometry import Geometry
from .._plan import Plan
from .._scan.scan import Scan
from .._solvers.loop import Callback
from .._types import Array
from .._writers import zarr


def image_shape(scan: Scan, format_name: str) -> tuple[int, ...]:
    """A matrix's solution is a vector, except where only a picture will do."""
    if isinstance(scan.geometry, Geometry):
        return scan.geometry.image_shape
    pixels = scan.geometry.shape[1]
    if format_name not in ("tiff", "png"):
        return (pixels,)
    return (math.isqrt(pixels),) * 2 if math.isqrt(pixels) ** 2 == pixels else (1, pixels)


@dataclass(frozen=True)
class Job:
    scan: Scan
    plan: Plan
    folder: Path
    format_name: str
    #: Slices in a slab.
    height: int

    @property
    def starts(self) -> range:
        return range(0, len(self.scan._slices), self.height)

    @property
    def shape(self) -> tuple[int, ...]:
        return *([len(self.scan._slices)] if self.scan._is_stack else []), *image_shape(self.scan, self.format_name)

    @property
    def store(self) -> Path:
        """The output while it is being made."""
        return self.folder / "unfinished"

    @cached_property
    def _grid(self) -> Any:
        return self.plan.grid(self.scan.geometry)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_grid"}

    def slices(self, start: int) -> range:
        return range(len(self.scan._slices))[start : start + self.height]

    def run(self, start: int, threads: int, callback: Callback = None) -> int:
        """Reconstructs and stores one slab, and returns its height. Doing so twice is harmless."""
        if not self.folder.is_dir():
            raise FileNotFoundError(f"this worker cannot see {self.folder}; the workers need a shared file system")
        stack, repaired = self.scan._read(self.slices(start))
        result = self.plan.solve(self._grid, self.plan.data(self.scan.geometry, stack), threads, callback)
        images = result.x
        if not isinstance(self.scan.geometry, Geometry):
            shape = image_shape(self.scan, self.format_name)
            images = np.stack([x.reshape(shape, order="F" if self.scan._folding == "F" else "C") for x in result.x.T])
        if self.format_name == "zarr":
            zarr.put(self.store, start, images)
        else:
            with atomic(self._path(start, ".slab")) as temporary, temporary.open("wb") as file:
                np.save(file, images)
        outcome = {
            "iterations": result.iterations.tolist(),
            "stop_reasons": Counter(result.stop_reason),
            "repaired": repaired,
        }
        with atomic(self._path(start, ".done")) as temporary:
            temporary.write_text(json.dumps(outcome))
        return len(images)

    def is_done(self, start: int) -> bool:
        return self._path(start, ".done").exists() and (
            self.format_name == "zarr" or self._path(start, ".slab").exists()
        )

    def outcomes(self) -> list[dict[str, Any]]:
        return [json.loads(self._path(start, ".done").read_text()) for start in self.starts]

    def images(self) -> Iterator[Array]:
        for start in self.starts:
            yield from np.load(self._path(start, ".slab"))

    def _path(self, start: int, ending: str) -> Path:
        return self.folder / f"{start:07}{ending}"
