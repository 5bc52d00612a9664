"""Raw frames to line integrals, a few slices at a time."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._io.readers.errors import ScanError
from .._io.readers.frames import Frames
from .._io.readers.unpacked import copy_size, hold, unpack
from .._support.activity import tick
from .._support.parallel import in_parallel
from .._support.types import Array
from .defects.repair import Repair
from .defects.unmeasured import Marked
from .first_steps import FirstSteps
from .step import Correction, Sinogram


@dataclass(frozen=True)
class Pipeline:
    projections: Frames
    steps: tuple[Correction, ...] = ()
    binning: int = 1
    #: Of the values between the steps.
    dtype: type = np.float64
    #: Copies to read in place of the projections and the references.
    copies: dict[Frames, Frames] = field(default_factory=dict)

    def then(self, *steps: Correction) -> Pipeline:
        return replace(self, steps=self.steps + steps)

    @property
    def row_binning(self) -> int:
        return min(self.binning, self.projections.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        views, rows, detectors = self.projections.shape
        return views, rows // self.row_binning, detectors // self.binning

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(file for frames in self._frames for file in frames.source.files))

    @property
    def _frames(self) -> tuple[Frames, ...]:
        # A stopped run knows its files in this order: projections, flats, darks.
        return self.projections, *(frames for step in reversed(self.steps) for frames in step.references)

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Pipeline:
        rows = slice(start * self.row_binning, stop * self.row_binning)
        sizes = {frames: size for frames in self._frames if (size := copy_size(frames, rows))}
        if sum(sizes.values()) > room:
            return self
        paths = (folder and folder / f"{number}.unpacked" for number in range(len(sizes)))
        return replace(
            self, copies={frames: unpack(frames, rows, path) for frames, path in zip(sizes, paths, strict=True)}
        )

    def of_views(self, views: Array) -> Pipeline:
        projections, copies = self.projections.subset(views), dict(self.copies)
        if self.projections in copies:
            copies[projections] = copies.pop(self.projections).subset(views)
        steps = tuple(step.of_views(views) for step in self.steps)
        return replace(self, projections=projections, steps=steps, copies=copies)

    def holding(self, rows: Array) -> Pipeline:
        raw = np.unique(rows[:, None] * self.row_binning + np.arange(self.row_binning))
        packed = [frames for frames in self._frames if frames not in self.copies and copy_size(frames, slice(0, 2))]
        return replace(self, copies=self.copies | {frames: hold(frames, raw) for frames in packed})

    @property
    def is_packed(self) -> bool:
        """Whether a row costs as much to read as whole frames do."""
        return self.projections not in self.copies and bool(copy_size(self.projections, slice(0, 2)))

    @property
    def has_gaps(self) -> bool:
        return any(isinstance(step, Marked) for step in self.steps)

    def lenient(self) -> Pipeline:
        """One that reads a dead row as air, for looking at rows that nobody asked for."""
        steps = (replace(step, strict=False) if isinstance(step, Repair) else step for step in self.steps)
        return replace(self, steps=tuple(steps))

    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        views, _, detectors = self.shape
        rows = slice(start * self.row_binning, stop * self.row_binning)
        references = {frames: self.copies.get(frames, frames).read(rows) for frames in self._frames}
        raw = references.pop(self.projections)
        tick("reading")
        result, first = (
            np.empty((views, stop - start, detectors), np.float32),
            FirstSteps.of(self.steps, raw, self.dtype),
        )
        spare = threading.local()

        def corrected(k: int) -> Sinogram:
            row_references = {frames: values[:, k] for frames, values in references.items()}
            if not hasattr(spare, "values"):
                spare.values = np.empty(raw[:, k].shape, self.dtype)
            sinogram = Sinogram(rows.start + k, raw[:, k], spare.values, row_references)
            if first is not None and first.apply(sinogram, raw, k):
                sinogram.undergo(*first.later)
            else:
                sinogram = Sinogram(rows.start + k, raw[:, k], spare.values, row_references)
                np.copyto(sinogram.values, sinogram.raw, "unsafe")
                sinogram.undergo(*self.steps)
            return sinogram

        @np.errstate(all="ignore")
        def make(position: int) -> int:
            repaired, total = 0, result[:, position]
            for k in range(self.row_binning):
                sinogram = corrected(position * self.row_binning + k)
                values, repaired = sinogram.values, repaired + sinogram.repaired
                if self.binning > 1:
                    values = values[:, : detectors * self.binning].reshape(views, detectors, -1).mean(axis=2)
                    values /= self.row_binning
                np.add(values, total if k else 0.0, out=total)
            checked = values if self.binning == 1 and values.dtype == total.dtype else total
            ends = (
                [np.fmin.reduce(checked, None), np.fmax.reduce(checked, None)]
                if self.has_gaps
                else [checked.min(), checked.max()]
            )
            if np.isinf(ends).any() or (np.isnan(ends).any() and not self.has_gaps):
                raise ScanError("the corrected line integrals overflow float32; rescale the data")
            return repaired

        return result, sum(in_parallel(make, range(stop - start), threads, size=raw[:, 0].size))
