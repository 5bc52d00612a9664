"""Stripes that are several detectors wide, which a median across the detectors takes for the object.

A centred object's shadow is symmetric about the axis, and the detector's errors are not. So at each width, the
antisymmetric part of what all the views share shows how large the stripes are. If it is nil, there are none.
"""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .statistics import deviation

#: The blurs that part the bands, in detectors: the first, and the last as a share of the detector.
_FINEST, _WIDEST = 1.0, 1 / 24
#: A band has stripes if the usual antisymmetric offset is this many times its standard error.
_EVIDENT = 1.7
#: No offset is over this many times the usual one, and a symmetric one over this many times the power nearby.
_LARGEST, _ALIKE = 5.0, 2.5


def mirrored(profile: Array, center: float) -> Array:
    """About the axis, with NaN where the detector has no other side."""
    from scipy.ndimage import map_coordinates

    places = 2 * center - np.arange(len(profile))
    values = map_coordinates(profile, [places], order=3, mode="nearest")
    return np.where((places >= 0) & (places <= len(profile) - 1), values, np.nan)


def wide_offsets(profiles: Array, center: float) -> Array:
    """[detector], from the mean views [arc, detector] of some arcs of the scan."""
    total, finer, blur = np.zeros(profiles.shape[1]), profiles, _FINEST
    while blur <= max(2.0, _WIDEST * profiles.shape[1]):
        coarser = _smoothed(profiles, blur)
        total += _in_band(finer - coarser, center, blur)
        finer, blur = coarser, 2 * blur
    return total


def _smoothed(lines: Array, blur: float) -> Array:
    """By a filter that keeps parabolas, so that the broad curve of an object's shadow is in no band."""
    import scipy.fft

    # Turned over at the ends, a slope goes on.
    count, rim = lines.shape[-1], min(lines.shape[-1] - 1, int(8 * blur))
    padded = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(rim, rim)], "reflect", reflect_type="odd")
    exponent = 0.5 * (np.pi * blur * np.arange(padded.shape[-1]) / padded.shape[-1]) ** 2
    return np.asarray(
        scipy.fft.idct(scipy.fft.dct(padded) * (1 + exponent) * np.exp(-exponent))[..., rim : rim + count]
    )


def _in_band(band: Array, center: float, blur: float) -> Array:
    from scipy.ndimage import uniform_filter1d

    def nearby(squares: Array) -> Array:
        return np.asarray(np.maximum(uniform_filter1d(squares, int(8 * blur) + 9), 0))

    offsets = np.median(band, axis=0)
    # What differs from arc to arc is the object's, and some of it is left in the median.
    errors = nearby(1.5 * np.var(band, axis=0, ddof=1) / len(band))
    opposite = mirrored(offsets, center)
    is_paired = np.isfinite(opposite)
    if is_paired.sum() < 12 * blur:
        return np.zeros_like(offsets)
    odd, even = (np.where(is_paired, (offsets + sign * opposite) / 2, offsets / np.sqrt(2)) for sign in (-1, 1))
    # A centre that is a little off, and the sampling of sharp edges, make some of a centred object look odd.
    errors += nearby(np.gradient(even * is_paired) ** 2) * 0.1 + 1e-300
    errors = np.where(is_paired, (errors + np.nan_to_num(np.abs(mirrored(errors, center)))) / 2, errors)
    if deviation((odd / np.sqrt(errors / 2))[is_paired]) < _EVIDENT:
        return np.zeros_like(offsets)
    usual = np.sqrt(2) * deviation(odd[is_paired])
    power = np.minimum(np.maximum(2 * nearby(odd**2) - errors, usual**2), (_LARGEST * usual) ** 2)
    share = np.minimum(1, _ALIKE * power / (2 * nearby(even**2) + 1e-300))
    taken = power / (power + errors) * np.where(is_paired, odd + share**2 * even, share**2 * offsets)
    return np.asarray(np.clip(taken, -2 * _LARGEST * usual, 2 * _LARGEST * usual))
