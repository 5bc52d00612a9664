"""Subtracting what the detector reads with no beam."""

from __future__ import annotations

from dataclasses import dataclass

from .._io.readers.frames import Frames
from .statistics import mean_frame
from .step import Sinogram, Step


@dataclass(frozen=True)
class Darks(Step):
    sets: tuple[Frames, ...]
    #: Leave zingers out of the mean.
    robust: bool = False

    @property
    def references(self) -> tuple[Frames, ...]:
        return self.sets

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.dark = mean_frame((sinogram.references[frames] for frames in self.sets), self.robust)
        sinogram.values -= sinogram.dark
