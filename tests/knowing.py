"""Scans for what a user knows: metal pins, a low dose, and discs with holes. A benchmark uses them too."""

from __future__ import annotations

import numpy as np
import scipy.ndimage as ndi

import twinart as ta

#: Five energies: their shares of the photons, and what the body and the metal attenuate at each.
SPECTRUM = np.array([[0.12, 0.27, 0.29, 0.21, 0.11], [1.3, 1.08, 0.97, 0.89, 0.83], [3, 1.45, 0.85, 0.55, 0.4]]).T


def halved(array: np.ndarray, axes: range | None = None) -> np.ndarray:
    for axis in range(array.ndim) if axes is None else axes:
        array = (
            array.take(range(0, array.shape[axis], 2), axis) + array.take(range(1, array.shape[axis], 2), axis)
        ) / 2
    return array


def finer(geometry: ta.Geometry) -> ta.Geometry:
    """With pixels and detector pixels of half the size."""
    changes = {"size": 2 * geometry.size, "pixel_size": geometry.pixel_size / 2, "center": 2 * geometry.center + 0.5}
    changes |= {"detectors": 2 * geometry.detectors, "detector_spacing": geometry.detector_spacing / 2}
    if isinstance(geometry, ta.ConeBeam):
        changes |= {"rows": 2 * geometry.rows, "row_spacing": geometry.row_spacing / 2, "slices": 2 * geometry.slices}
        changes |= {"center_row": 2 * geometry.center_row + 0.5}
    return geometry.replace(**changes)


def pins(size: int, seed: int, radii: tuple[float, float] = (7, 13)) -> np.ndarray:
    """Three. The radii are for a picture of 512 pixels."""
    random, (y, x) = np.random.default_rng(seed), (np.indices((size, size)) - (size - 1) / 2) * 512 / size
    angles = random.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3 + random.uniform(-0.5, 0.5, 3)
    places = zip(angles, random.uniform(50, 120, 3), random.uniform(*radii, 3), strict=True)
    return np.any([np.hypot(y - far * np.sin(a), x - far * np.cos(a)) < radius for a, far, radius in places], axis=0)


def with_metal(geometry, body, metal, density=30.0, photons=1e5, seed=0):
    """From arrays on the finer grid: the line integrals, the same without the metal, and the body's image. The metal is
    `density` times as dense as the body."""
    fine, body = finer(geometry), body.astype(np.float32)
    axes = range(1, 3) if isinstance(geometry, ta.ConeBeam) else range(1, 2)
    body = body * (2.5 / fine.project(body).max())
    level = density * np.median(body[body > body.mean()])

    def scanned(is_metal):
        rest, paths = fine.project(body * ~is_metal), fine.project(is_metal.astype(np.float32)) * level
        passing = halved(sum(share * np.exp(-a * rest - b * paths) for share, a, b in SPECTRUM), axes)
        return ta.noise.poisson(-np.log(passing), photons, seed).astype(np.float32)

    plain, truth = scanned(metal & False), halved(body)
    # Hardening in the body lowers all its values, which is no fault of the metal's.
    scale = np.sum(ta.reconstruct(plain, geometry, "fbp").x * truth, dtype=float) / np.sum(truth**2, dtype=float)
    return scanned(metal), plain, truth * scale


def away_from(metal: np.ndarray) -> np.ndarray:
    """On the geometry's grid: within the field of view, and over three pixels from the metal."""
    is_near, size = ndi.binary_dilation(halved(metal * 1.0) > 0, iterations=3), metal.shape[-1] // 2
    return ~is_near & (np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) < size / 2 - 2)


def interpolated(geometry: ta.Geometry, b: np.ndarray, metal: np.ndarray) -> np.ndarray:
    """The usual remedy, given the true metal: straight lines across its trace."""
    trace, result = geometry.project(np.float32(halved(metal * 1.0) > 0)) > 0, b.copy()
    for line, is_in in zip(result.reshape(-1, b.shape[-1]), trace.reshape(-1, b.shape[-1]), strict=True):
        line[is_in] = np.interp(np.flatnonzero(is_in), np.flatnonzero(~is_in), line[~is_in])
    return result


def at_a_dose(geometry: ta.Geometry, body: np.ndarray, photons: float, deepest: float):
    """The line integrals and the image, from a body on the finer grid."""
    clean = finer(geometry).project(body.astype(np.float32))
    scale = deepest / clean.max()
    b = ta.noise.poisson(-np.log(halved(np.exp(-scale * clean), range(1, 2))), photons)
    return b.astype(np.float32), halved(body.astype(np.float32)) * scale


def holey_disc(size: int, seed: int, grain: float = 0.027, level: float = 0.35) -> np.ndarray:
    """With irregular holes about `grain` of the picture across, more of them at a lower level, and a solid rim."""
    random = np.random.default_rng(seed)
    field = ndi.gaussian_filter(random.standard_normal((size, size)), grain * size)
    radii = np.hypot(*((np.indices((size, size)) - (size - 1) / 2) / size - random.uniform(-0.015, 0.015, (2, 1, 1))))
    return (radii < 0.46) & ~(field / field.std() - np.clip((radii - 0.37) * 40, 0, 9) > level)


def of_one_material(geometry: ta.Geometry, solid: np.ndarray, seed: int = 0) -> np.ndarray:
    """Hardened line integrals. A thin layer attenuates by 3.8 over the width of the picture."""
    paths = halved(finer(geometry).project(solid.astype(np.float32)), range(1, 2)) / (
        geometry.size * geometry.pixel_size
    )
    passing = 0.4 * np.exp(-1.9 * paths) + 0.4 * np.exp(-3.8 * paths) + 0.2 * np.exp(-7.6 * paths)
    return ta.noise.poisson(-np.log(passing), 5e4, seed).astype(np.float32)


def segmented(image: np.ndarray) -> np.ndarray:
    """By Otsu's threshold, as the Helsinki challenge does."""
    counts, edges = np.histogram(np.maximum(image, 0), 256)
    below, sums = np.cumsum(counts)[:-1], np.cumsum(counts * edges[1:])
    between = (sums[-1] * below / counts.sum() - sums[:-1]) ** 2 / np.maximum(below * (counts.sum() - below), 1)
    return image > edges[1 + np.argmax(between)]


def matthews(image: np.ndarray, solid: np.ndarray) -> float:
    return float(np.corrcoef(segmented(image).ravel(), solid.ravel())[0, 1])


def error(image: np.ndarray, truth: np.ndarray, where: np.ndarray | bool = True) -> float:
    return float(np.sqrt(np.sum((image - truth) ** 2 * where, dtype=float) / np.sum(truth**2 * where, dtype=float)))
