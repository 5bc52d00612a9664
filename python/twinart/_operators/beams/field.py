"""Noticing an object that is wider than the image.

What lies outside the grid still attenuates the rays, and a solver can only put it in the outermost pixels: a bright
rim. The cure is to solve on a wider grid and keep the middle.
"""

from __future__ import annotations

import math

import numpy as np

from ... import _core
from ..._support import checks as check
from ..._support.types import Array
from .rays import Rays

#: The least and the most that the grid is widened by.
WIDENING = (1.1, 2.0)
#: Rays at the edge of the view see an object if they carry this share of the strongest signal.
SIGNIFICANT = 0.08
#: The pilot image's rim must be this much brighter than the band inside it.
RIM = 1.15
_SECTORS = 12
#: The object's width is judged by the rays past this share of the view's radius.
_OUTER = 0.7


def margin(rays: Rays, stack: Array, threads: int, *, always: bool = False, as_released: bool = False) -> int:
    """How many pixels to add on each side of the grid. The named methods keep the estimate that they were released
    with, which looks only at the last ray."""
    if not always and not (_edge_has_signal(rays, stack) and _has_rim(rays, stack, threads)):
        return 0
    offsets, profile = rays.ray_offsets(), stack.mean(axis=(0, 1), dtype=np.float64)
    farthest = np.abs(offsets).max()
    is_outer = np.abs(offsets) >= _OUTER * farthest
    middle = profile[np.abs(offsets) <= np.percentile(np.abs(offsets), 20)].mean() or 1
    fall = min(max(profile[0 if abs(offsets[0]) > abs(offsets[-1]) else -1], 0) / middle, 0.99)
    if as_released and fall > SIGNIFICANT:
        # The radius of a uniform disc whose shadow falls as far from the middle to the last ray.
        radius = farthest * np.clip((1 - fall**2) ** -0.5, *WIDENING)
    elif not as_released and is_outer.sum() > 2 and (profile[[0, -1]] / middle)[is_outer[[0, -1]]].max() > SIGNIFICANT:
        # The square of a uniform disc's shadow falls with the square of the offset, and ends at its radius.
        slope, top = np.polyfit((offsets[is_outer] / farthest) ** 2, (profile[is_outer] / middle) ** 2, 1)
        radius = farthest * np.clip(np.sqrt(max(top, 0) / -slope) if slope < 0 else np.inf, *WIDENING)
    else:
        radius = np.abs(offsets[profile > 0.02 * profile.max()]).max(initial=0) * WIDENING[0]
    half = np.clip(radius / rays.pixel_size, WIDENING[0] * rays.size / 2, 4 * rays.size)
    return max(0, int(min(half, rays.widest / 2) - rays.size / 2))


def extension(rays: Rays, margin: int) -> tuple[int, int]:
    """The columns to add at each end, for the views to reach the edge of the widened grid."""
    reach = (rays.size / 2 + margin) * rays.pixel_size / rays.pitch_at_axis
    before, after = (max(0, int(reach - side)) for side in (rays.center, rays.detectors - 1 - rays.center))
    if rays.is_offset:  # The opposite views measure what lies past the near end.
        return (0, after) if before > after else (before, 0)
    return before, after


def _edge_has_signal(rays: Rays, stack: Array) -> bool:
    """Looks at the last rays on each side that the detector has and that the grid's corners reach."""
    corner = rays.size * rays.pixel_size / math.sqrt(2)
    inside = np.flatnonzero(np.abs(rays.ray_offsets()) <= corner)
    if len(inside) < 16:
        return False
    views, width = stack.mean(axis=1, dtype=np.float64)[:, inside], max(1, len(inside) // 100)
    ends = [views[:, :width].mean(axis=1), views[:, -width:].mean(axis=1)]
    # What lies past the near end of an offset detector is seen from the other side.
    edges = ends[int(2 * rays.center < rays.detectors)] if rays.is_offset else np.maximum(*ends)
    return bool(np.percentile(edges, 90) > SIGNIFICANT * np.percentile(views, 99) > 0)


def _has_rim(rays: Rays, stack: Array, threads: int) -> bool:
    """An image that just fills its square also has signal at the edges, so a coarse pilot image decides."""
    pilot = _pilot(rays, stack, threads)
    size = len(pilot)
    pixel = rays.pixel_size * rays.size / size
    y, x = (np.indices(pilot.shape) - (size - 1) / 2) * pixel
    # The rim is where the view or the grid ends, whichever comes first.
    depth = np.maximum(
        np.hypot(x, y) / np.abs(rays.ray_offsets()).max(), np.maximum(abs(x), abs(y)) / (size * pixel / 2)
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


def _pilot(rays: Rays, stack: Array, threads: int) -> Array:
    """A small image of the mean slice, by damped Kaczmarz sweeps."""
    size, step = min(64, rays.size), max(1, len(stack) // 90)
    binning = max(1, min(rays.detectors // 16, int(rays.pixel_size * rays.size / size / rays.pitch_at_axis)))
    coarse = rays.coarsened(step, binning, size)
    views = stack[::step, :, : coarse.detectors * binning].mean(axis=1, dtype=np.float64)
    data = views.reshape(-1, binning).mean(axis=1)
    # Only the pilot's shape matters, so bring it into the solver's range.
    data *= coarse.pixel_size / (check.magnitude(data) or 1)
    order, settings = _core.Order.cyclic(_core.Path.down()), _core.Settings(0.3, 0.1, 0, math.inf)
    solver = _core.Kaczmarz(coarse.core(check.DOUBLE), data, order, settings)
    for _ in range(30):
        solver.step([0], threads)
    return solver.image(0).reshape(size, size)
