"""Detector pixels that the user marks as bad."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..step import Correction, Sinogram


@dataclass(frozen=True, eq=False)
class Mask(Correction):
    """They become NaN, which `Repair` then fills in from their neighbours."""

    #: [row, column].
    is_bad: Array

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values[:, self.is_bad[sinogram.row]] = np.nan
