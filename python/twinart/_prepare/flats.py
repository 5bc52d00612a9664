"""The open beam, from frames taken without the object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._io.readers.frames import Frames
from .statistics import mean_frame
from .step import Sinogram, Step


@dataclass(frozen=True)
class Flats(Step):
    sets: tuple[Frames, ...]
    #: For each set, the number of projections before it; empty to average them all.
    positions: tuple[int, ...] = ()

    @property
    def references(self) -> tuple[Frames, ...]:
        return self.sets

    def apply(self, sinogram: Sinogram) -> None:
        sets = [sinogram.references[frames] for frames in self.sets]
        if len(self.positions) < 2:
            sinogram.beam = mean_frame(sets) - sinogram.dark
            return
        # The beam drifts, so each view gets the flats before and after it, by how near they are.
        table = np.array([mean_frame([frames]) - sinogram.dark for frames in sets])
        place = np.interp(np.arange(len(sinogram.values)) + 0.5, self.positions, np.arange(len(table)))
        before = np.minimum(place.astype(int), len(table) - 2)
        sinogram.beam = table[before] + (place - before)[:, None] * (table[before + 1] - table[before])
