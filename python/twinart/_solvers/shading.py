"""The broad shading of a part of a cone, which the part cannot mend.

Its rays also cross the slices beside it, for which its own end slices stand in. Mending FDK's shading by them would
come out differently in each part, and leave a step between two. So a part keeps FDK's shading.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._operators import Operator
from .._support.types import Array

#: With fewer directions for each pixel of width, or a missing wedge, later rounds mend more than a step would spoil.
_SPARSEST = 0.3
#: Of a Gaussian's spectrum, what is below this is left out.
_NEGLIGIBLE = 1e-3


@dataclass
class Shading:
    """What a Gaussian keeps of each slice, as its lowest cosines."""

    gains: Array
    #: That of FDK's image, once it is known.
    of_fdk: Array | None = None

    @classmethod
    def of(cls, part: Operator) -> Shading | None:
        """The Gaussian's deviation is how far a ray runs while it rises by one slice. None if the scan is sparse."""
        if part.fast is None or part.fast.density < _SPARSEST:
            return None
        size = part.picture_shape[-1]
        deviation = math.sqrt(2) * size / max(1.0, part.slicing.slices_crossed() / 2)
        gains = np.exp(-((np.pi * deviation * np.arange(size) / size) ** 2) / 2).astype(np.float32)
        return cls(np.outer(kept := gains[gains > _NEGLIGIBLE], kept))

    def within(self, images: Array) -> Array:
        import scipy.fft

        count = len(self.gains)
        return np.array([scipy.fft.dct(scipy.fft.dct(one)[:, :count], axis=0)[:count] * self.gains for one in images])

    def hold(self, update: Array, images: Array) -> None:
        """Makes a residual's back-projection lead from these images to FDK's shading, or else keep theirs."""
        import scipy.fft

        size, excess = update.shape[-1], self.within(update)
        excess -= 0 if self.of_fdk is None else self.of_fdk - self.within(images)
        for image, its_excess in zip(update, excess, strict=True):
            image -= scipy.fft.idct(scipy.fft.idct(its_excess, n=size, axis=0), n=size)
