"""Filtered back-projection of slices: a ramp with a window, and the projector's own back-projection."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._support import angles as _angles
from .._support.types import Array
from .products import products
from .rays import Rays

#: What multiplies the ramp, at frequencies in cycles per detector.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequencies: np.cos(np.pi * frequencies) ** 2,
}
#: Values that are filtered at a time, so that they stay in the cache.
_CACHED = 2**16


def reconstruct(rays: Rays, data: Array, window: str, threads: int) -> Array:
    """[slice, pixel] from [slice, ray]."""
    import scipy.fft

    weights = (_offset_shares(rays) if rays.is_offset else rays.ray_shares()) * np.cos(rays.ray_angles())
    # With the axis near one end of the detector, the filter's tails are needed past that end.
    lopsided = round(2 * rays.center) - (rays.detectors - 1) if rays.is_offset else 0
    padding = (max(0, -lopsided), max(0, lopsided))
    wide = rays.replace(detectors=rays.detectors + abs(lopsided), center=rays.center + padding[0])
    # Rays a pixel apart back-project with a moiré, so interpolate until they are half a pixel apart or less.
    fineness = min(16, math.ceil(2 * rays.pitch_at_axis / rays.pixel_size - 1e-9))
    fine = wide.replace(
        detectors=(wide.detectors - 1) * fineness + 1,
        center=wide.center * fineness,
        detector_spacing=wide.detector_spacing / fineness,
    )
    # A pixel of area p² gathers p² / pitch of ray length, and more where the rays crowd off the middle.
    gain = (np.cos(wide.ray_angles()) / (fineness * rays.pixel_size**2)).astype(data.dtype)
    length = scipy.fft.next_fast_len(2 * wide.detectors, real=True)
    response, weights = (
        (_ramp(length) * WINDOWS[window](np.fft.rfftfreq(length))).astype(data.dtype),
        weights.astype(data.dtype),
    )
    views = np.empty((len(data), len(rays.angles), fine.detectors), data.dtype)

    def filter_slice(member: int) -> None:
        sinogram, height = data[member].reshape(-1, rays.detectors), max(1, _CACHED // length)
        for some in (slice(top, top + height) for top in range(0, len(sinogram), height)):
            padded = np.zeros((len(sinogram[some]), length), data.dtype)
            np.multiply(sinogram[some], weights[some], out=padded[:, padding[0] : padding[0] + rays.detectors])
            spectrum = scipy.fft.rfft(padded)
            spectrum *= response
            filtered = scipy.fft.irfft(spectrum, length, overwrite_x=True)[:, : wide.detectors] * gain
            views[member, some, ::fineness], steps = filtered, np.diff(filtered)
            for phase in range(1, fineness):
                views[member, some, phase::fineness] = filtered[:, :-1] + phase / fineness * steps

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(filter_slice, range(len(data))))
    core = fine.stack_core(data.dtype) or fine.core(data.dtype)
    return products(core, "backproject_weighted", views.reshape(len(data), -1), rays.size**2, threads)


def _offset_shares(rays: Rays) -> Array:
    """As `Rays.ray_shares`. Only the rays near the axis are seen twice; they hand over smoothly."""
    arcs, offsets = _angles.arcs(rays.angles, _angles.TURN)[:, None], np.arange(rays.detectors) - rays.center
    short = offsets[0] if abs(offsets[0]) < abs(offsets[-1]) else offsets[-1]
    return np.asarray(arcs * (1 - np.sin(np.pi / 2 * np.clip(offsets / (short or 1e-9), -1, 1))) / 2)


def _ramp(length: int) -> Array:
    """The response of the band-limited ramp at unit pitch. Sampling it in space keeps the mean level right."""
    lags = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return np.fft.rfft(kernel).real
