"""From counts to line integrals, by the law of Beer and Lambert."""

from __future__ import annotations

import numpy as np

from ..step import Correction, Sinogram


class Logarithm(Correction):
    def apply(self, sinogram: Sinogram) -> None:
        counts, beam = sinogram.values, sinogram.beam
        if not counts.min() > 0:
            counts[counts <= 0] = np.nan
        np.log(
            np.divide(np.where(np.greater(beam, 0), beam, np.nan).astype(counts.dtype), counts, out=counts), out=counts
        )
