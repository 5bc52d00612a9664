"""The work on one slab, which is all that a worker needs to know."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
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
from .._solvers.result import Result
from .._solvers.row_blocks import Stack
from .._support.types import Array
from .output import Output
from .slabs import Slabs


def require_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(f"this worker cannot see {folder}; the workers need a shared file system")


@dataclass(frozen=True)
class Job:
    scan: Sinograms
    plan: Plan
    folder: Path
    output: Output
    #: Slices in a slab.
    height: int
    #: As in `Slabs`.
    offset: int | None = None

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
    def slabs(self) -> Slabs:
        shape = self.shape if self.scan.is_stack else (1, *self.shape)
        return Slabs(self.folder, shape, self.dtype, self.output.is_in_place, self.offset)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.plan, self.scan.operator, box=self.output.box)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_solver"}

    def slices(self, start: int) -> range:
        return range(len(self.scan))[start : start + self.height]

    def read(self, start: int, threads: int) -> tuple[Stack, parts.Repairs]:
        """The stack that a slab needs, and the repairs in its own slices."""
        return parts.read(self.plan, self._part(start), self.slices(start), threads)

    def _part(self, start: int) -> Sinograms:
        return parts.narrowed(self.plan, self.scan, self.slices(start))

    def run(self, start: int, threads: int) -> int:
        """Reconstructs and stores one slab, and returns its height. Doing so twice is harmless."""
        return self.solve(start, threads)()

    def solve(
        self, start: int, threads: int, callback: Callback = None, data: tuple[Stack, parts.Repairs] | None = None
    ) -> Callable[[], int]:
        """Returns what stores the slab, and gives its height."""
        require_shared(self.folder)
        return partial(self.slabs.keep, start, *self.solved(start, threads, callback, data))

    def solved(
        self, start: int, threads: int, callback: Callback = None, data: tuple[Stack, parts.Repairs] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        stack, repairs = data or self.read(start, threads)
        scan, slab = self._part(start), self.slices(start)
        result = parts.solve(self.plan, scan, slab, stack, threads, callback, self._solver, self.output.box)
        return self.to_keep(result, repairs.count)

    def to_keep(self, result: Result, repaired: int) -> tuple[Array, dict[str, Any]]:
        """A slab's images and outcome, as `Slabs.keep` takes them."""
        grid = self.scan.operator
        images = np.moveaxis(result.x, grid.slice_axis, 0)
        if self.output.needs_pictures and images.shape[1:] != grid.picture_shape:
            images = np.stack([grid.fold(image) for image in images])
        images = as_complex(images, 1) if grid.has_complex_unknowns else self.output.crop(images)
        outcome = {
            "iterations": np.broadcast_to(result.iterations, len(images)).tolist(),
            "stop_reasons": Counter(np.broadcast_to(result.stop_reason, len(images)).tolist()),
            "repaired": repaired,
        }
        return images, outcome

    def images(self) -> Iterator[Array]:
        if self.output.is_in_place:
            return zarr.images(self.slabs.store, self.scan.is_stack)
        images = chain.from_iterable(map(self.slabs.images, self.starts))
        return chain.from_iterable(images) if self.output.is_3d else images
