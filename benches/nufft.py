"""Gridding by NumPy, SciPy and ducc0: the peer of gridrec's speed that can be installed."""

from __future__ import annotations

import numpy as np
import scipy.fft


def image(angles: np.ndarray, sinogram: np.ndarray) -> np.ndarray:
    """A slice as wide as the detector, from views that are padded to twice their length."""
    import ducc0

    views, size = sinogram.shape
    frequencies = np.arange(size + 1, dtype=np.float32) / (2 * size)
    ramp = np.maximum(frequencies, 1 / (16 * size)) * np.exp(1j * np.pi * frequencies * (size - 1))
    spectra = scipy.fft.rfft(sinogram, 2 * size) * (np.pi / views / size * ramp).astype(np.complex64)
    directions = np.stack([-np.sin(angles), np.cos(angles)], axis=1).astype(np.float32)
    places = (2 * np.float32(np.pi) * frequencies[:, None] * directions[:, None]).reshape(-1, 2)
    out = np.empty((size, size), np.complex64)
    return ducc0.nufft.nu2u(points=spectra.ravel(), coord=places, forward=False, epsilon=0.01, nthreads=1, out=out).real
