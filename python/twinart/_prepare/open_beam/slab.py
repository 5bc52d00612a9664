"""The open beam behind a section that fills every view, from how the section darkens as it is tilted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..statistics import binned, filled
from ..step import Correction, Sinogram

#: The path through the section must grow by this factor, and its line integral by this much.
_LONGER, _DARKER = 1.15, 0.03
#: The law must explain all but this share of the variance of the views' levels.
_MISSED = 0.02


@dataclass(frozen=True)
class Slab(Correction):
    beam: float

    @classmethod
    def find(cls, counts: Array, angles: Array) -> Slab | None:
        """In [view, slice, column]. A view's mean logarithm is that of the beam less t / cos(θ − θ₀)."""
        if len(angles) < 12 or counts.shape[2] < 16 or np.ptp(angles) > 0.95 * np.pi:
            return None
        logs = binned(np.log(filled(np.where(counts > 0, counts, np.nan)) + 1e-300), 16)
        levels, slack = logs.mean(axis=(1, 2)), (np.pi - np.ptp(angles)) / 2
        normals = (angles.min() + angles.max()) / 2 + slack * np.linspace(-0.95, 0.95, 191)
        paths = 1 / np.cos(angles - normals[:, None])
        path = min(paths, key=lambda secants: np.var(levels - np.polyval(np.polyfit(secants, levels, 1), secants)))
        slope, beam = np.polyfit(path, levels, 1)
        if path.max() < _LONGER * path.min() or -slope * np.ptp(path) < _DARKER:
            return None
        # Air would stay as bright at any tilt.
        is_filled = np.polyfit(path, logs.max(axis=(1, 2)), 1)[0] < 0.4 * slope
        is_lawful = np.var(levels - slope * path) < _MISSED * np.var(levels)
        return cls(float(np.exp(beam))) if is_filled and is_lawful and beam >= np.percentile(logs, 99) else None

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.beam = self.beam
