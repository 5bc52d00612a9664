"""Subtracting what the detector reads with no beam."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._io.readers.frames import Frames
from ..._support.types import Array
from ..statistics import despiked, deviation, mean_frame, median
from ..step import Correction, Sinogram


@dataclass(frozen=True)
class Darks(Correction):
    sets: tuple[Frames, ...]
    #: Leave zingers and false hot pixels out.
    robust: bool = False

    @property
    def references(self) -> tuple[Frames, ...]:
        return self.sets

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.dark = self.level(sinogram.references, sinogram.values)
        sinogram.values -= sinogram.dark.astype(sinogram.values.dtype)

    def level(self, references: dict[Frames, Array], counts: Array) -> Array:
        """[column], for one row."""
        dark = mean_frame((references[frames] for frames in self.sets), self.robust)
        if self.robust and len(dark) >= 8:
            _drop_false_hot_pixels(dark, counts)
        return dark


def _drop_false_hot_pixels(dark: Array, counts: Array) -> None:
    """Evens out the pixels that are hot in the darks, and not in the projections [view, column]."""
    spikes = np.nan_to_num(dark - despiked(dark))
    hot = np.flatnonzero(spikes > 8 * deviation(np.diff(dark)) + 0.1 * np.abs(dark - spikes))
    around = counts[:, np.clip(hot[:, None] + [-1, 1], 0, len(dark) - 1)].mean(axis=2)
    # A spike that is lost among the columns' uneven gains cannot be judged, and does little harm.
    unshared = (median(counts[:, hot] - around, axis=0) < spikes[hot] / 2) & (
        spikes[hot] > 0.1 * median(around - dark[hot] + spikes[hot], axis=0)
    )
    dark[hot[unshared]] -= spikes[hot[unshared]]
