"""Scans with the physics that the solvers leave out: Fresnel diffraction, and a spectrum of energies."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

import twinart as ta

KEV, PIXEL, MAGNIFICATION = 25.0, 1e-3, 2.0
WAVELENGTH = 1.23984e-6 / KEV


def porous(slices, size, seed=0, pore=3.0, second=0.0):
    """A cylinder with pores. `second` is the contrast of a second mineral."""
    rng, middle = np.random.default_rng(seed), np.arange(size) - (size - 1) / 2

    def field(width):
        smooth = ndimage.gaussian_filter(rng.standard_normal((slices, size, size), np.float32), width, mode="wrap")
        return smooth / smooth.std()

    inside = np.clip(0.4 * size - np.hypot(middle[:, None] - 0.02 * size, 1.1 * middle), 0, 1)
    return np.float32(inside * np.clip(pore * (field(pore) + 0.7), 0, 1) * (1 + second * (field(2 * pore) > 0.5)))


def halved(values, *axes):
    for axis in axes:
        values = values.reshape(*values.shape[:axis], -1, 2, *values.shape[axis + 1 :]).mean(axis=axis + 1)
    return values


@dataclass
class Fresnel:
    """Counts behind an object, by wave optics on a grid twice as fine. Lengths are in mm."""

    arrays: dict
    truth: np.ndarray
    ratio: float
    distance: float

    @classmethod
    def of(cls, length, fine, views=160, photons=1e5, cone=False, seed=0, fringe=0.7):
        """`length` is the filter's, and `fringe` the root of wavelength times distance; both in pixels."""
        rows, size = len(fine) // 2, fine.shape[1] // 2
        distance, ratio = (fringe * PIXEL) ** 2 / WAVELENGTH, 4 * np.pi * (length / fringe) ** 2
        angles = np.linspace(0, (1 + cone) * np.pi, views, endpoint=False)
        arrays = {"angles_rad": angles, "detector_spacing": PIXEL}
        if cone:
            origin, distance = distance * MAGNIFICATION / (MAGNIFICATION - 1), distance * MAGNIFICATION
            shape = ta.ConeBeam(angles, 2 * size, 2 * rows, origin, origin + distance, detector_spacing=PIXEL)
            arrays |= {"source_origin": origin, "source_detector": origin + distance, "detector_spacing": 2 * PIXEL}
        else:
            shape = ta.ParallelBeam(angles, 2 * size, detector_spacing=PIXEL / 2)
        lines = shape.project(fine)
        # Weak enough for the fringes to be a fifth of the beam or so.
        scale = min(0.08 / (max(length, 1) ** 2 * PIXEL * 8), 1.5 / lines.max())
        across, along = np.fft.fftfreq(4 * rows)[:, None], np.fft.fftfreq(2 * size)
        spread = np.complex64(np.exp(-1j * np.pi * (2 * fringe) ** 2 * (across**2 + along**2) * bool(length)))
        through = np.empty(lines.shape, np.float32)
        for view, own in enumerate(lines):
            wave = np.exp(np.complex64(-scale / 2 * (1 + 1j * ratio)) * np.vstack([own, own[::-1]]))
            through[view] = np.abs(scipy.fft.ifft2(scipy.fft.fft2(wave) * spread)[: 2 * rows]) ** 2
        rng = np.random.default_rng(seed)
        arrays |= {"counts": rng.poisson(photons * halved(through, 1, 2)).astype(np.uint32)}
        arrays |= {"flats": np.full((2, rows, size), photons, np.uint32)}
        return cls(arrays, scale * halved(fine, 0, 1, 2), ratio, distance)

    def save(self, folder):
        np.savez(path := folder / "scan.npz", **self.arrays)
        return path


def polychromatic(image, hardness, views=180, photons=1e5, seed=0, fan=False):
    """The arrays of a scan in a tube's spectrum. Attenuation falls as the energy to the power of −`hardness`."""
    size, angles = len(image), np.linspace(0, (1 + fan) * np.pi, views, endpoint=False)
    distances = {"source_origin": 3.0 * size, "source_detector": 6.0 * size, "detector_spacing": 2.0} if fan else {}
    lines = (ta.FanBeam if fan else ta.ParallelBeam)(angles, size, **distances).project(image)
    energies = np.linspace(20, 95, 16)
    weights, strengths = (100 - energies) * np.exp(-((25 / energies) ** 3)), (energies / 45) ** -hardness
    through = np.exp(-2.5 * lines[..., None] / lines.max() * strengths) @ (weights / weights.sum())
    counts = np.random.default_rng(seed).poisson(photons * through)
    return {"counts": counts, "flats": np.full((2, size), photons), "angles_rad": angles, **distances}
