"""The open beam, from frames taken without the object."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._io.readers.frames import Frames
from ..._support.types import Array
from ..statistics import mean_frame
from ..step import Correction, Sinogram


@dataclass(frozen=True)
class Flats(Correction):
    sets: tuple[Frames, ...]
    #: For each view, where it lies among the sets: 0.5 is halfway from the first to the second. None averages them.
    places: Array | None = None
    #: The exposure of each view and of each set, where they differ.
    exposures: tuple[Array, Array] | None = None
    #: Leave zingers out of the means.
    robust: bool = False

    @property
    def references(self) -> tuple[Frames, ...]:
        return self.sets

    def of_views(self, views: Array) -> Flats:
        exposures = self.exposures and (self.exposures[0][views], self.exposures[1])
        return replace(self, places=None if self.places is None else self.places[views], exposures=exposures)

    def apply(self, sinogram: Sinogram) -> None:
        sets = [sinogram.references[frames] for frames in self.sets]
        if self.places is None and self.exposures is None:
            sinogram.beam = mean_frame(sets, self.robust) - sinogram.dark
            return
        table = np.array([mean_frame([frames], self.robust) - sinogram.dark for frames in sets])
        if self.exposures is not None:
            table /= self.exposures[1][:, None]
        beam = table.mean(axis=0)
        if self.places is not None:
            # The beam drifts, so each view gets the flats before and after it, by how near they are.
            before = np.minimum(self.places.astype(int), len(table) - 2)
            beam = table[before] + (self.places - before)[:, None] * (table[before + 1] - table[before])
        sinogram.beam = beam if self.exposures is None else beam * self.exposures[0][:, None]


def places_of(views: Array, positions: Sequence[int]) -> Array | None:
    """`Flats.places` for the views of these numbers, from the number of projections before each set."""
    return np.interp(views + 0.5, positions, np.arange(len(positions))) if len(positions) > 1 else None
