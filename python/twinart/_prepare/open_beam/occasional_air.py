"""The open beam of a scan without flats, where only some rows, sides or views see air."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.types import Array
from ..statistics import filled
from ..step import Correction, Sinogram
from ..values.margins import Margins
from .drift import denoised

#: The runs of views that are judged by themselves. Half of them must see air.
_ARCS = 8


@dataclass(frozen=True)
class OccasionalAir(Correction):
    #: [view], for every row.
    levels: Array
    #: Whether one margin sees air in all the views. Otherwise some levels are guesses.
    is_throughout: bool

    @classmethod
    def find(cls, counts: Array) -> OccasionalAir | None:
        """In a stack [view, slice, column]. Views that see none get the level of those before and after."""
        logs, views = -np.log(filled(np.where(counts > 0, counts, np.nan)) + 1e-300), np.arange(len(counts))
        for arcs in ([views], np.array_split(views, _ARCS)):
            found = [(arc, Margins.find(logs[arc], against_zero=False)) for arc in arcs]
            seen = [
                (arc, denoised(arc_levels.levels, arc_levels.noise))
                for arc, arc_levels in found
                if arc_levels and not arc_levels.has_structure
            ]
            if 2 * len(seen) >= len(arcs):
                places, levels = (np.concatenate(parts) for parts in zip(*seen, strict=True))
                return cls(np.exp(-np.interp(views, places, levels)), len(arcs) == 1)
        return None

    def of_views(self, views: Array) -> OccasionalAir:
        return replace(self, levels=self.levels[views])

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.beam = self.levels[:, None]
