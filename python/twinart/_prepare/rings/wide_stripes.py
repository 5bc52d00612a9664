"""Stripes that are several columns wide, which a median across the columns takes for the object.

A centred object's shadow is symmetric about the axis, and the detector's errors are not. So at each width, the
antisymmetric part of what all the views share shows how large the stripes are. If it is nil, there are none.
"""

from __future__ import annotations

import numpy as np

from ..._support.angles import TURN, arcs, coverage, sweep_order
from ..._support.types import Array
from ..statistics import deviation, percentile

#: The blurs that part the bands, in columns: the first, and the last as a share of the detector.
_FINEST, _WIDEST = 1.0, 1 / 16
#: A band has stripes if the usual antisymmetric offset is this many times its standard error.
_EVIDENT = 1.5
#: No offset is over this many times the usual one, and a symmetric one over this many times the power nearby.
_LARGEST, _ALIKE = 5.0, 2.5
#: Stripes have as much antisymmetric power as symmetric, and seldom this many times less.
_CENTRED = 5.0


def mirrored(profile: Array, center: float) -> Array:
    """About the axis, with NaN where the detector has no other side."""
    first, count = int(np.floor(2 * center)), len(profile)
    distances = np.arange(-3, 5) - (2 * center - first)
    taps = np.sinc(distances) * np.sinc(distances / 4)
    between = np.correlate(np.pad(profile, (3, 4), "edge"), taps / taps.sum(), "valid")
    places = first - np.arange(count)
    return np.where(
        (places >= 0) & (2 * center - np.arange(count) <= count - 1), between.take(places, mode="clip"), np.nan
    )


def is_centred(profile: Array, center: float) -> Array:
    """[column]: where the mean view's fine detail is so nearly symmetric that it must be an object's."""
    from scipy.ndimage import uniform_filter1d

    detail = profile - _smoothed(profile, 2.0)
    opposite = mirrored(detail, center)
    even, odd = (uniform_filter1d(np.nan_to_num(detail + sign * opposite) ** 2, 15) for sign in (1, -1))
    return np.asarray(even > _CENTRED * odd + 1e-12 * even.max())


def balanced_views(angles: Array, is_parallel: bool) -> Array | None:
    """[view]: weights under which the mean view of any object is symmetric. None if the scan has no opposite views."""
    if coverage(angles) > 0.98 * TURN:
        return arcs(angles, TURN) / TURN
    turned = (angles - angles[sweep_order(angles)[0]] + 1e-7) % TURN
    if not is_parallel or coverage(angles) < 0.98 * np.pi:
        return None
    weights, meeting = np.zeros(len(angles)), min(np.pi, (turned.max() + np.pi) / 2)
    for angle in (meeting - np.pi, meeting):
        near = np.argsort(np.abs(turned - angle))[: max(2, len(angles) // 60)]
        weights[near] += np.linalg.pinv(np.stack([np.ones(len(near)), turned[near] - angle], axis=1))[0] / 2
    return weights


def wide_offsets(profiles: Array, balanced: Array, center: float) -> tuple[Array, bool]:
    """[column], and whether any band clearly has some. From the mean views [arc, column] of some arcs of the
    scan, and the mean of the `balanced_views`."""
    views = np.vstack([profiles, balanced])
    total, finer, blur, evidence = np.zeros(profiles.shape[1]), views, _FINEST, 0.0
    while blur <= max(2.0, _WIDEST * profiles.shape[1]):
        coarser = _smoothed(views, blur)
        offsets, of_all_views = _in_band((finer - coarser)[:-1], (finer - coarser)[-1], center, blur)
        total, finer, blur, evidence = total + offsets, coarser, 2 * blur, max(evidence, of_all_views)
    return total, evidence > _EVIDENT


def _smoothed(lines: Array, blur: float) -> Array:
    """By a filter that keeps parabolas, so that the broad curve of an object's shadow is in no band."""
    import scipy.fft

    # Turned over at the ends, a slope goes on.
    count, rim = lines.shape[-1], min(lines.shape[-1] - 1, int(8 * blur))
    more = scipy.fft.next_fast_len(count + 2 * rim, real=True) - count - rim
    padded = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(rim, more)], "reflect", reflect_type="odd")
    exponent = 0.5 * (np.pi * blur * np.arange(padded.shape[-1]) / padded.shape[-1]) ** 2
    return np.asarray(
        scipy.fft.idct(scipy.fft.dct(padded) * (1 + exponent) * np.exp(-exponent))[..., rim : rim + count]
    )


def _in_band(band: Array, balanced: Array, center: float, blur: float) -> tuple[Array, float]:
    """Its offsets, and the usual antisymmetric one in standard errors."""
    from scipy.ndimage import uniform_filter1d

    def nearby(squares: Array) -> Array:
        return np.asarray(np.maximum(uniform_filter1d(squares, int(8 * blur) + 9), 0))

    offsets = percentile(band, 50)
    # What differs from arc to arc is the object's, and some of it is left in the median.
    errors = nearby(1.5 * np.var(band, axis=0, ddof=1) / len(band))
    opposite = mirrored(offsets, center)
    is_paired = np.isfinite(opposite)
    if is_paired.sum() < 12 * blur:
        return np.zeros_like(offsets), 0.0
    odd, even = (np.where(is_paired, (offsets + sign * opposite) / 2, offsets / np.sqrt(2)) for sign in (-1, 1))
    # A centre that is a little off, and the sampling of sharp edges, make some of a centred object look odd.
    errors += nearby(np.gradient(even * is_paired) ** 2) * 0.1 + 1e-300
    errors = np.where(is_paired, (errors + np.nan_to_num(np.abs(mirrored(errors, center)))) / 2, errors)
    evidence = deviation((odd / np.sqrt(errors / 2))[is_paired])
    # Over half a turn, an object that is a little off the axis looks odd in every arc, but not in opposite views.
    certain = np.nan_to_num(balanced - mirrored(balanced, center)) / 2
    weights = is_paired / (errors + nearby(odd**2))
    agreement = np.sum(weights * odd * certain) / (np.sum(weights * odd**2) + 1e-300)
    # The clearer the offsets are in the arcs, the less of them the few opposite views must show.
    confirmed = float(np.clip(1.5 * agreement * np.clip(evidence, 1, 3) - 0.5, 0, 1))
    usual = np.sqrt(2) * deviation(odd[is_paired]) * np.sqrt(max(0, 1 - 0.7 / max(evidence, 0.1) ** 2))
    power = np.minimum(np.maximum(2 * nearby(odd**2) - errors, usual**2), (_LARGEST * usual) ** 2)
    share = np.minimum(1, _ALIKE * power / (2 * nearby(even**2) + 1e-300))
    taken = power / (power + errors) * np.where(is_paired, odd + share**2 * even, share**2 * offsets)
    return confirmed * np.clip(taken, -2 * _LARGEST * usual, 2 * _LARGEST * usual), confirmed * evidence
