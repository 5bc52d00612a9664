"""The work on one slab, which is all that a worker needs to know."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._io.writers import zarr
from .._operators.matrices.restating import as_complex
from .._plan import parts
from .._plan.plan import Plan
from .._plan.solver import Solver
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._support.files import atomic
from .._support.types import Array
from .output import Output


@dataclass(frozen=True)
class Job:
    scan: Sinograms
    plan: Plan
    folder: Path
    output: Output
    #: Slices in a slab.
    height: int

    @property
    def starts(self) -> range:
        return range(0, len(self.scan), self.height)

    @property
    def shape(self) -> tuple[int, ...]:
        image = self.scan.operator.picture_shape if self.output.needs_pictures else self.scan.operator.image_shape[-2:]
        image = (image[0] // 2,) if self.scan.operator.has_complex_unknowns else image
        image = tuple(end - first for first, end in self.output.box or ()) or image
        return *([len(self.scan)] if self.scan.is_stack else []), *image

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.plan.options.dtype, 1j if self.scan.operator.has_complex_unknowns else 1.0)

    @property
    def store(self) -> Path:
        """The output while it is being made."""
        return self.folder / "unfinished"

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.plan, self.scan.operator)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_solver"}

    def slices(self, start: int) -> range:
        return range(len(self.scan))[start : start + self.height]

    def read(self, start: int, threads: int) -> tuple[Array, int]:
        """The stack that a slab needs, and the number of repairs in its own slices."""
        return parts.read(self.plan, self._part(start), self.slices(start), threads)

    def _part(self, start: int) -> Sinograms:
        return parts.narrowed(self.plan, self.scan, self.slices(start))

    def run(self, start: int, threads: int, callback: Callback = None, data: tuple[Array, int] | None = None) -> int:
        """Reconstructs and stores one slab, and returns its height. Doing so twice is harmless."""
        if not self.folder.is_dir():
            raise FileNotFoundError(f"this worker cannot see {self.folder}; the workers need a shared file system")
        stack, repaired = data or self.read(start, threads)
        result = parts.solve(self.plan, self._part(start), self.slices(start), stack, threads, callback, self._solver)
        operator = self.scan.operator
        images = np.moveaxis(result.x, operator.slice_axis, 0)
        if self.output.needs_pictures and images.shape[1:] != operator.picture_shape:
            images = np.stack([operator.fold(image) for image in images])
        images = as_complex(images, 1) if operator.has_complex_unknowns else self.output.crop(images)
        if self.output.is_in_place:
            zarr.put(self.store, start, images)
        else:
            with atomic(self._path(start, ".slab")) as temporary, temporary.open("wb") as file:
                np.save(file, images)
        outcome = {
            "iterations": np.broadcast_to(result.iterations, len(images)).tolist(),
            "stop_reasons": Counter(np.broadcast_to(result.stop_reason, len(images)).tolist()),
            "repaired": repaired,
        }
        with atomic(self._path(start, ".done")) as temporary:
            temporary.write_text(json.dumps(outcome))
        return len(images)

    def is_done(self, start: int) -> bool:
        return self._path(start, ".done").exists() and (self.output.is_in_place or self._path(start, ".slab").exists())

    def outcomes(self) -> list[dict[str, Any]]:
        return [json.loads(self._path(start, ".done").read_text()) for start in self.starts]

    def images(self) -> Iterator[Array]:
        if self.output.is_in_place:
            yield from zarr.images(self.store, self.scan.is_stack)
            return
        for start in self.starts:
            slab = np.load(self._path(start, ".slab"))
            yield from slab[0] if self.output.is_3d else slab

    def _path(self, start: int, ending: str) -> Path:
        return self.folder / f"{start:07}{ending}"
