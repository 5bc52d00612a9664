"""The strong ring filter that a user asks for."""

from __future__ import annotations

import numpy as np

from ..step import Correction, Sinogram


class SortedRings(Correction):
    """Removes each column's offset from its neighbours.

    Sorting each column lines up readings of similar size, so that a median across the columns sees the pixels'
    responses and not the object (the idea of Vo, Atwood and Drakopoulos). Features that are centred on the axis look
    the same, and are dimmed too.
    """

    def apply(self, sinogram: Sinogram) -> None:
        from scipy.ndimage import median_filter

        values = sinogram.values
        window = int(np.clip(values.shape[1] // 40, 3, 31)) | 1
        order = np.argsort(values, axis=0, kind="stable")
        ranked = np.take_along_axis(values, order, axis=0)
        np.put_along_axis(values, order, median_filter(ranked, (1, window), mode="nearest"), axis=0)
