"""What each view has of its own, as the fit check found it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..step import Correction, Sinogram


@dataclass(frozen=True, eq=False)
class PerView(Correction):
    #: [view]: each view's line integrals lose their level, and are multiplied by their gain.
    levels: Array
    gains: Array

    def of_views(self, views: Array) -> PerView:
        return PerView(self.levels[views], self.gains[views])

    def apply(self, sinogram: Sinogram) -> None:
        np.multiply(sinogram.values - self.levels[:, None], self.gains[:, None], out=sinogram.values)
