"""Total variation in the image for channels that share their edges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support import checks as check
from .._support.types import Array
from .fast_tv import FREQUENCIES, PENALTY, ImageProblem

_OVER_RELAXATION = 1.7


@dataclass(frozen=True)
class SharedEdges(ImageProblem):
    """Its images are [channel, row, column], with about the same noise. The variation at a pixel is the length of all
    the channels' differences, so an edge that one has costs the others little, and none is drawn to another's values.
    """

    def solve(self, start: Array | None, update: Array, steps: int, threads: int) -> Array:
        """By ADMM. The cosine transform makes both the filters and the differences diagonal."""
        import scipy.fft

        def spectra(images: Array) -> Array:
            return np.asarray(scipy.fft.dctn(images, axes=(1, 2), workers=threads))

        down, across = (np.arange(count) / (2 * count) for count in update.shape[1:])
        normal, gradient = (
            np.interp(np.hypot(down[:, None], across), FREQUENCIES, one).astype(np.float32)
            for one in self.filters(is_first=start is None)
        )
        roughness = 4 * (np.sin(np.pi * down[:, None]) ** 2 + np.sin(np.pi * across) ** 2)
        diagonal = np.float32(normal / PENALTY + roughness)
        data = (gradient * spectra(update) + (0 if start is None else normal * spectra(start))) / np.float32(PENALTY)
        threshold = np.float32(max(self.weight / self.fast.normal_gain / PENALTY, 1e-30))
        images = update if start is None else start + update
        sums, kept = np.zeros((2, *update.shape), np.float32), np.zeros(update.shape[1:], np.float32)
        for step in range(steps):
            rate = np.float32(_OVER_RELAXATION if step else 1)
            sums *= 1 - rate * kept
            sums[0, :, :-1] += rate * np.diff(images, axis=1)
            sums[1, :, :, :-1] += rate * np.diff(images, axis=2)
            kept = 1 - threshold / np.maximum(np.sqrt(np.einsum("dcij,dcij->ij", sums, sums)), threshold)
            vertical, horizontal = sums * (2 * kept - 1)
            pull = -(vertical + horizontal)
            pull[:, 1:] += vertical[:, :-1]
            pull[:, :, 1:] += horizontal[:, :, :-1]
            images = scipy.fft.idctn((spectra(pull) + data) / diagonal, axes=(1, 2), workers=threads)
        return np.asarray(np.clip(images, *check.interval(self.bounds), out=images))
