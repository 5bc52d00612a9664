"""Noticing an object that is wider than the image.

What lies outside the grid still attenuates the rays, and a solver can only put it in the outermost pixels: a bright
rim. The cure is to solve on a wider grid and keep the middle.
"""

from __future__ import annotations

import math

import numpy as np

from .._geometry import FanBeam, Geometry
from .._solvers.kaczmarz import kaczmarz
from .._types import Array

#: The least and the most that the grid is widened by.
WIDENING = (1.1, 2.0)
#: Rays at the edge of the view see an object if they carry this share of the strongest signal.
SIGNIFICANT = 0.08
#: The pilot image's rim must be this much brighter than the band inside it.
RIM = 1.15
_SECTORS = 12


def margin(geometry: Geometry, stack: Array, threads: int, *, always: bool = False) -> int:
    """How many pixels to add on each side of the grid."""
    if not always and not (_edge_has_signal(geometry, stack) and _has_rim(geometry, stack, threads)):
        return 0
    offsets, profile = _offsets(geometry), stack.mean(axis=(0, 1), dtype=np.float64)
    # The radius of a uniform disc whose shadow falls as far from the middle to the last ray.
    last = 0 if abs(offsets[0]) > abs(offsets[-1]) else -1
    fall = min(
        max(profile[last], 0) / (profile[np.abs(offsets) <= np.percentile(np.abs(offsets), 20)].mean() or 1), 0.99
    )
    if fall > SIGNIFICANT:
        radius = abs(offsets[last]) * np.clip((1 - fall**2) ** -0.5, *WIDENING)
    else:
        radius = np.abs(offsets[profile > 0.02 * profile.max()]).max(initial=0) * WIDENING[0]
    half = np.clip(radius / geometry.pixel_size, WIDENING[0] * geometry.size / 2, 4 * geometry.size)
    if isinstance(geometry, FanBeam):
        half = min(half, geometry.source_origin / geometry.pixel_size / math.sqrt(2) - 1)
    return max(0, int(half - geometry.size / 2))


def _offsets(geometry: Geometry) -> Array:
    """Each ray's distance from the axis."""
    along = (np.arange(geometry.detectors) - geometry.center) * geometry._pitch_at_axis
    return along / np.hypot(1, along / geometry.source_origin) if isinstance(geometry, FanBeam) else along


def _edge_has_signal(geometry: Geometry, stack: Array) -> bool:
    """Looks at the last rays on each side that the detector has and that the grid's corners reach."""
    corner = geometry.size * geometry.pixel_size / math.sqrt(2)
    inside = np.flatnonzero(np.abs(_offsets(geometry)) <= corner)
    if len(inside) < 16:
        return False
    views, width = stack.mean(axis=1, dtype=np.float64)[:, inside], max(1, len(inside) // 100)
    edges = np.maximum(views[:, :width].mean(axis=1), views[:, -width:].mean(axis=1))
    return bool(np.percentile(edges, 90) > SIGNIFICANT * np.percentile(views, 99) > 0)


def _has_rim(geometry: Geometry, stack: Array, threads: int) -> bool:
    """An image that just fills its square also has signal at the edges, so a coarse pilot image decides."""
    size, step = min(64, geometry.size), max(1, len(stack) // 90)
    pixel = geometry.pixel_size * geometry.size / size
    factor = max(1, min(geometry.detectors // 16, int(pixel / geometry._pitch_at_axis)))
    detectors = geometry.detectors // factor
    coarse = geometry.replace(
        angles=geometry.angles[::step],
        detectors=detectors,
        center=(geometry.center - (factor - 1) / 2) / factor,
        detector_spacing=geometry.detector_spacing * factor,
        size=size,
        pixel_size=pixel,
    )
    data = (
        stack[::step, :, : detectors * factor]
        .mean(axis=1, dtype=np.float64)
        .reshape(-1, detectors, factor)
        .mean(axis=2)
    )
    pilot = kaczmarz(coarse, data, 30, 0.3, damping=0.1, bounds=(0, None), threads=threads).x
    y, x = (np.indices(pilot.shape) - (size - 1) / 2) * pixel
    # The rim is where the view or the grid ends, whichever comes first.
    depth = np.maximum(
        np.hypot(x, y) / np.abs(_offsets(geometry)).max(), np.maximum(abs(x), abs(y)) / (size * pixel / 2)
    )
    sector = ((np.arctan2(y, x) / np.pi + 1) * _SECTORS / 2).astype(int) % _SECTORS
    rim, inner = (depth > 0.94) & (depth < 1.02), (depth > 0.78) & (depth < 0.9)
    if min(len(np.unique(sector[band])) for band in (rim, inner)) < _SECTORS:
        return False
    rims, inners = (np.bincount(sector[band], pilot[band]) / np.bincount(sector[band]) for band in (rim, inner))
    lit = rims > 0.25 * rims.max()
    # A rim goes all the way round, or, if the object sticks out on one side, outshines everything next to it.
    ratios = rims[lit] / (inners[lit] + 0.05 * rims.max())
    return bool(lit.any() and (np.median(ratios) > RIM or rims.max() > RIM**2 * inners.max()))
