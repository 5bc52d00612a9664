"""From counts to line integrals, by the law of Beer and Lambert."""

from __future__ import annotations

import numpy as np

from .step import Sinogram, Step


class Logarithm(Step):
    def apply(self, sinogram: Sinogram) -> None:
        counts, beam = sinogram.values, sinogram.beam
        unlit = ~((counts > 0) & (beam > 0))
        np.log(np.divide(beam, counts, out=counts), out=counts)
        counts[unlit] = np.nan
