"""Finding the rotation centre of a parallel scan.

The view at θ + 180° is the mirror image of the view at θ, about the centre. A scan past 180° has many such pairs.
A scan of 180° has none, but its first and last views can each be extrapolated to the middle of the gap between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support import angles as _angles
from .._support.checks import magnitude
from .._support.types import Array

#: The widest gap before 180° that extrapolation bridges.
_BRIDGE = np.deg2rad(4.5)
#: A match must explain this share of the views' variance.
_LEAST_AGREEMENT = 0.5
#: A close one leaves no more than this.
_MATCH = 0.15


class Center(NamedTuple):
    place: float
    #: What it was found from, for a user.
    how: str
    #: Whether views were matched, which is surer than following their centre of mass.
    is_from_views: bool = True


def find_center(stack: Array, angles: Array) -> Center | None:
    """Of a sample [view, slice, column]; None if the data does not tell."""
    if len(angles) < 4 or stack.shape[2] < 8:
        return None
    order = _angles.sweep_order(angles)
    angles = (angles[order] - angles[order[0]] + 1e-7) % _angles.TURN
    stack = stack if np.all(np.diff(order) == 1) else stack[order]
    if not 1e-3 < (size := magnitude(stack) or 1) < 1e3 or stack.dtype.kind != "f":
        stack = np.divide(stack, size, dtype=np.float64)
    enclosed = _is_enclosed(stack)
    place, how, is_from_views = None, "", True
    if angles.max() > 1.1 * np.pi:
        place, how = _axis_of_opposites(*_opposite_views(stack, angles)), "opposite views"
    elif np.pi - angles.max() < (_BRIDGE if enclosed else 3 * _BRIDGE):
        place, how = _mirror_axis(*_joining_views(stack, angles), least_overlap=0.35), "the first and last views"
    if place is None and enclosed and angles.max() > np.pi / 3:
        place, how, is_from_views = _centre_of_mass_axis(stack, angles), "the path of the centre of mass", False
    if place is None or not 0 <= place <= stack.shape[2] - 1:
        return None
    return Center(round(place, 2), how, is_from_views)


def seam_mismatch(stack: Array, angles: Array, center: float) -> float:
    """How unlike in detail the two ends of a half turn are, mirrored about this centre: 0 if equal, 1 if unrelated."""
    from scipy.ndimage import gaussian_filter1d

    scale, detectors = magnitude(stack) or 1, np.arange(stack.shape[2])
    ends = _joining_views(stack, angles)
    first, last = (gaussian_filter1d(view / scale, max(1, len(detectors) / 300), order=1) for view in ends)
    places = 2 * center - detectors
    seen = (places >= 0) & (places <= detectors[-1])
    return _mismatch(first[:, seen], -np.array([np.interp(places[seen], detectors, row) for row in last]))


def _mismatch(first: Array, second: Array) -> float:
    """0 for equal views, and 1 for unrelated ones."""
    return float(np.sum((first - second) ** 2) / (np.sum(first**2 + second**2) + 1e-300))


def _is_enclosed(stack: Array) -> bool:
    """Whether the object stays clear of the detector's ends."""
    ends = np.abs(stack[..., [0, 1, -2, -1]].mean(axis=(0, 1)))
    return bool(ends.max() < 0.05 * stack.mean(axis=(0, 1), dtype=np.float64).max())


def _opposite_views(stack: Array, angles: Array) -> tuple[Array, Array]:
    near = np.flatnonzero(angles + np.pi <= angles.max())
    near = near[:: max(1, len(near) // 64)]
    place = np.interp(angles[near] + np.pi, angles, np.arange(len(angles)))
    before = np.minimum(place.astype(int), len(angles) - 2)
    share = (place - before)[:, None, None]
    return stack[near].astype(np.float64), stack[before] * (1 - share) + stack[before + 1] * share


def _axis_of_opposites(first: Array, second: Array) -> float | None:
    """By what moves from view to view, if that matches well. What stands still may be rings or an uneven beam, which
    have no mirror image, and each view's own level may have drifted."""
    one, other = (np.diff(_blurred(views - views.mean(axis=0))) for views in (first, -second))
    fine, rough = _mirror_axis(one, other, 0.2, 1 - 2 * _MATCH), _mirror_axis(first, second, 0.06)
    # In a periodic object the moving part alone also matches a part of a period away.
    return fine + 0.5 if fine is not None and (rough is None or abs(fine + 0.5 - rough) < 1) else rough


def _blurred(views: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(views, max(0.1, views.shape[-1] / 200), mode="nearest"))


def _joining_views(stack: Array, angles: Array) -> tuple[Array, Array]:
    meeting = (angles.max() + np.pi) / 2

    def view_at(angle: float) -> Array:
        distances = np.abs(angles - angle)
        reach = max(np.unique(distances)[:2].max(), np.deg2rad(3))
        near = distances <= reach
        line = np.linalg.pinv(np.stack([np.ones(near.sum()), angles[near] - angle], axis=1))[0]
        view: Array = (line[:, None, None] * stack[near]).sum(axis=0)
        return view

    return view_at(meeting - np.pi), view_at(meeting)


def _mirror_axis(
    first: Array, second: Array, least_overlap: float, least_agreement: float = _LEAST_AGREEMENT
) -> float | None:
    """The c for which first[j] is most like second[2c − j], over the columns that both cover."""
    from scipy.ndimage import gaussian_filter1d

    detectors = first.shape[-1]
    first, second = (gaussian_filter1d(views.reshape(-1, detectors), 1.5, mode="nearest") for views in (first, second))
    ones = np.ones((1, detectors))

    def overlap_sums(a: Array, b: Array) -> Array:
        return np.fft.irfft(np.fft.rfft(a, 2 * detectors) * np.fft.rfft(b, 2 * detectors))[:, :-1]

    count = np.rint(overlap_sums(ones, ones))
    sum_first, sum_second = overlap_sums(first, ones), overlap_sums(ones, second)
    squares = overlap_sums(first**2, ones) + overlap_sums(ones, second**2)
    misfit = (squares - 2 * overlap_sums(first, second)).sum(axis=0) / count[0]
    variance = (squares - (sum_first + sum_second) ** 2 / (2 * count)).sum(axis=0) / count[0]
    # Two stretches of air match perfectly, and say nothing.
    floor = 1e-4 * variance.max() + 1e-12
    score = np.where(count[0] >= max(4, least_overlap * detectors), (misfit + floor) / (variance + floor), np.inf)
    best = int(np.argmin(score))
    if not score[best] < 1 - least_agreement or not np.isfinite(score[best - 1 : best + 2]).all():
        return None
    low, middle, high = score[best - 1 : best + 2]
    return float(best + (low - high) / (2 * (low - 2 * middle + high) or 1)) / 2


def _centre_of_mass_axis(stack: Array, angles: Array) -> float | None:
    """The centre of mass swings around the axis as a sinusoid."""
    views = stack.sum(axis=1, dtype=np.float64)
    views -= np.median(views[:, [0, 1, -2, -1]])
    masses = views.sum(axis=1)
    if masses.min() <= 0.5 * masses.mean():
        return None
    path = (views * np.arange(views.shape[1])).sum(axis=1) / masses
    basis = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    return float(np.linalg.lstsq(basis, path, rcond=None)[0][0])
