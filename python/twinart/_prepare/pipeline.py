"""Raw frames to line integrals, a few slices at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._io.readers.frames import Frames
from .._support.types import Array
from .statistics import ignoring_nan
from .step import Sinogram, Step


@dataclass(frozen=True)
class Pipeline:
    projections: Frames
    steps: tuple[Step, ...] = ()
    binning: int = 1

    def then(self, *steps: Step) -> Pipeline:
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
        # A stopped run knows its files in this order: projections, flats, darks.
        references = (frames for step in reversed(self.steps) for frames in step.references)
        return tuple(dict.fromkeys(file for frames in (self.projections, *references) for file in frames.source.files))

    def sinograms(self, rows: slice) -> Iterator[Sinogram]:
        """Rows of the unbinned detector, after every step."""
        raw = self.projections.read(rows)
        references = {frames: frames.read(rows) for step in self.steps for frames in step.references}
        for k in range(raw.shape[1]):
            with ignoring_nan():
                own = {frames: values[:, k] for frames, values in references.items()}
                sinogram = Sinogram(rows.start + k, raw[:, k], np.array(raw[:, k], np.float64, order="C"), own)
                for step in self.steps:
                    step.apply(sinogram)
            yield sinogram

    def read(self, start: int, stop: int) -> tuple[Array, int]:
        views, _, detectors = self.shape
        result, repaired = np.zeros((views, stop - start, detectors), np.float32), 0
        for sinogram in self.sinograms(slice(start * self.row_binning, stop * self.row_binning)):
            binned = sinogram.values[:, : detectors * self.binning].reshape(views, detectors, self.binning).mean(axis=2)
            result[:, sinogram.row // self.row_binning - start] += binned / self.row_binning
            repaired += sinogram.repaired
        return result, repaired
