"""Test problems, each as a sparse matrix, its data and the truth. Equal arguments give equal problems."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import noise as _noise
from . import phantoms
from ._operators.beams.parallel import ParallelBeam
from ._support import checks as check
from ._support.memory import require_memory
from ._support.types import Array

__all__ = ["Problem", "paper", "seismic"]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A system `b = A @ x + noise`, which unpacks as `A, b, x`.

    Attributes
    ----------
    A : a float64 CSR array.
    b : the data, with its noise.
    x : the truth, as a flat image in C order.
    shape : (rows, columns) of that image, as `reconstruct` takes it.
    sigma : the standard deviation of the noise, as the stopping rules take it.
    """

    A: Any
    b: Array
    x: Array
    shape: tuple[int, int]
    sigma: float

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b, self.x))


def _measured(A: Any, image: Array, level: float, seed: int | None) -> Problem:
    clean, shape = A @ image.ravel(), (image.shape[0], image.shape[1])
    b, sigma = _noise.gaussian(clean, level, seed), _noise.sigma(clean, level)
    return Problem(A=A, b=b, x=image.ravel(), shape=shape, sigma=sigma)


def paper(phantom: str = "grains", noise: float = 8e-3, seed: int | None = 0) -> Problem:
    """The problem of van Lith, Hansen and Hochstenbach: 128² pixels, and 120 parallel views of 181 rays.

    Parameters
    ----------
    phantom : one of `twinart.phantoms.NAMES`.
    noise : the norm of the white noise, over that of the data.
    seed : of the noise; None takes a fresh one.
    """
    geometry = ParallelBeam(np.deg2rad(1.5 * np.arange(120)), 181, 128)
    return _measured(geometry.to_sparse(), phantoms.make(phantom, 128), noise, seed)


def seismic(
    size: int = 32,
    sources: int | None = None,
    receivers: int | None = None,
    wavelength: float | None = None,
    noise: float = 0.01,
    seed: int | None = 0,
) -> Problem:
    """Travel times between two boreholes, down the left and the right edge of a square of unit cells.

    The unknown is each cell's slowness: dipping layers that a fault has offset, and a slow lens. The rows run over
    [source, receiver], both evenly spaced from the top. No ray is steeper than 45°, so upright edges are poorly seen.

    Parameters
    ----------
    size : the cells along each side.
    sources, receivers : their numbers; by default `size` each.
    wavelength : in cells. None gives straight rays, whose entries are their lengths in the cells. Otherwise a time
        depends on the first Fresnel zone, where the detour by way of a cell is under half a wavelength. The weight
        falls linearly with that detour, and each row sums to the distance from its source to its receiver.
    noise, seed : as in `paper`.
    """
    from scipy.sparse import vstack

    size = check.whole("size", size, 1, 2**12)
    starts, ends = (
        (np.arange(count := check.whole(name, size if given is None else given, 1, 2**14)) + 0.5) * size / count
        for name, given in (("sources", sources), ("receivers", receivers))
    )
    zone = 0.0 if wavelength is None else check.positive("wavelength", wavelength)
    require_memory("the matrix", 24 * len(starts) * len(ends) * size * min(size, 2 + (zone * size) ** 0.5))
    rows = (_zones(size, start, ends, zone) if zone else _rays(size, start, ends) for start in starts)
    return _measured(vstack(list(rows), format="csr"), _subsurface(size), noise, seed)


def _rays(size: int, start: float, ends: Array) -> Any:
    """From a source at one depth. Each ray is cut wherever it crosses a line of the grid."""
    from scipy.sparse import csr_array

    lines, drops = np.arange(size + 1.0), ends[:, None] - start
    level = np.clip((lines - start) / np.where(drops, drops, np.inf), 0, 1)
    cuts = np.sort(np.hstack([level, np.broadcast_to(lines / size, level.shape)]))
    middles, lengths = (cuts[:, 1:] + cuts[:, :-1]) / 2, np.diff(cuts) * np.hypot(size, drops)
    cells, kept = (start + middles * drops).astype(int) * size + (middles * size).astype(int), lengths > 1e-10
    return csr_array((lengths[kept], (np.nonzero(kept)[0], cells[kept])), shape=(len(ends), size * size))


def _zones(size: int, start: float, ends: Array, wavelength: float) -> Any:
    """As `_rays`. A zone that is too thin to hold a cell's middle is the ray itself."""
    from scipy.sparse import csr_array, vstack

    depth, across = np.indices((size, size)).reshape(2, -1) + 0.5
    rows = []
    for end in ends:
        distance = np.hypot(size, end - start)
        detours = np.hypot(across, depth - start) + np.hypot(size - across, depth - end) - distance
        weights = np.maximum(0, 1 - 2 * detours / wavelength)[None]
        rows.append(csr_array(weights * distance / weights.sum()) if weights.any() else _rays(size, start, end[None]))
    return vstack(rows, format="csr")


def _subsurface(size: int) -> Array:
    depth, across = (np.indices((size, size)) + 0.5) / size
    layered = depth - 0.15 * across - 0.12 * (across > 0.35 + 0.4 * depth)
    slowness = np.array([1.0, 0.7, 0.85, 0.5])[np.digitize(layered, [0.15, 0.4, 0.6])]
    return np.where(np.hypot((across - 0.3) / 0.17, (depth - 0.8) / 0.07) < 1, 0.9, slowness)
