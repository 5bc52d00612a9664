"""Filtered back-projection for vectors that go round the z axis, with the beam level or raised.

It is the formula of Feldkamp, Davis and Kress, in which the source's speed is that on its own circle. A raised beam
leaves a cone of frequencies about z unmeasured, which no direct method gives back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._support import angles as _angles
from ..._support.types import Array
from ..trajectory import Trajectory
from .filtering import Window, ramp_filtered

#: How far, in voxels, any corner of the detector or the source may be from where a perfect circle would have it.
_TOLERANCE = 0.25
#: Views are back-projected in batches of about this many readings, or as many as the volume has voxels.
_BATCH = 2**22


def _is_half_turn_enough(path: Trajectory) -> bool:
    return path.parallel and abs(path.directions[0, 2]) * path.half_sizes.max() < _TOLERANCE * path.pixel_size


def objection(path: Trajectory) -> str:
    """Why there is no formula, or nothing."""
    ends, ways = path.corner_rays()
    starts = ends - ways * 2 * path.half_sizes.max() if path.parallel else path.sources[:, None]
    points = np.concatenate([ends, starts], axis=1) / path.pixel_size
    level = (points[..., 0] + 1j * points[..., 1]) * np.exp(-1j * path.angles)[:, None]
    if max(np.abs(level - level[0]).max(), np.ptp(points[..., 2], axis=0).max()) > _TOLERANCE:
        return "its views are not one view turned about the z axis"
    tangent = np.array([np.cos(path.angles[0]), np.sin(path.angles[0]), 0])
    if np.linalg.norm(np.cross(path.detector_steps[0], tangent)) * path.detectors > 2 * path.pixel_size:
        return "the detector's rows do not run along the source's circle"
    # A view that was lost or held out leaves a gap of two steps, which its neighbours fill.
    gaps = _angles.gaps(path.angles, _angles.TURN)[1]
    has_wedge = gaps.max() > max(2.5 * _angles.usual_gap(gaps), 0.02 * _angles.TURN + _angles.usual_gap(gaps))
    if not _is_half_turn_enough(path) and (has_wedge or _angles.coverage(path.angles) < 0.85 * _angles.TURN):
        return "it is short of a full turn"
    is_level = abs(path.directions[0, 2]) < 0.02
    if is_level and not abs(path.shadows(np.zeros((1, 3)))[1][0, 0] / path.detectors - 0.5) <= 0.15:
        return "its detector is offset, which only a ConeBeam or a ParallelBeam allows for"
    return ""


def filtered(path: Trajectory, views: Array, window: Window, threads: int) -> Iterator[tuple[Trajectory, Array]]:
    """Batches of views, each on its path, whose adjoints add up to the volume.

    The adjoint weights a voxel by the density of the rays there, which falls with the square of the distance as the
    formula needs. The views are interpolated to rays under a voxel apart, as coarser ones would leave a moiré.
    """
    first = replace(path, vectors=path.vectors[:1])
    ways = first.rays(*np.indices((path.rows, path.detectors)))[1].reshape(path.rows, path.detectors, 3)
    area = np.cross(first.detector_steps[0], first.row_steps[0])
    normal, pitches = area / np.linalg.norm(area), np.linalg.norm([first.row_steps[0], first.detector_steps[0]], axis=1)
    cosines = np.abs(ways @ normal)
    if path.parallel:
        speed, before = np.hypot(*path.directions[0, :2]), np.ones_like(cosines)
    else:
        speed, before = np.hypot(*path.sources[0, :2]) / abs((path.middles[0] - path.sources[0]) @ normal), cosines
    magnification = np.nan_to_num(first.shadows(np.zeros((1, 3)))[2][0, 0], nan=1.0)
    down, across = np.clip(np.ceil(1.5 * pitches / magnification / path.pixel_size), 1, 8).astype(int)
    gains = (cosines * speed * np.linalg.norm(area) / pitches[1] / path.pixel_size**3 / (down * across)).astype(
        views.dtype
    )
    period = np.pi if _is_half_turn_enough(path) else _angles.TURN
    shares, before = (
        (_angles.arcs(path.angles, period) * np.pi / period).astype(views.dtype),
        before.astype(views.dtype),
    )

    count = max(1, max(_BATCH, int(np.prod(path.shape))) // (views[0].size * down * across))
    for some in (slice(start, start + count) for start in range(0, len(views), count)):
        lines = ramp_filtered(views[some], lambda _: before, 1.0, window, threads) * gains * shares[some, None, None]
        fine = _refined(_refined(lines, across, 2), down, 1)
        vectors = path.vectors[some] / np.repeat([1, 1, across, down], 3)
        yield replace(path, vectors=vectors, rows=fine.shape[1], detectors=fine.shape[2]), fine


def _refined(values: Array, factor: int, axis: int) -> Array:
    """With this many values for each, interpolated linearly along an axis."""
    count = values.shape[axis]
    places = np.clip((np.arange(count * factor) + 0.5) / factor - 0.5, 0, count - 1)
    before, shares = places.astype(int), (places % 1).astype(values.dtype).reshape(-1, *[1] * (2 - axis))
    lower = values.take(before, axis)
    return np.asarray(lower + shares * (values.take(np.minimum(before + 1, count - 1), axis) - lower))
