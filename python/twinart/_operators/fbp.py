"""Filtered back-projection of slices: a ramp with a window, and the projector's own back-projection."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .._support import angles as _angles
from .._support.types import Array
from .rays import Rays

#: What multiplies the ramp, at frequencies in cycles per detector.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequencies: np.cos(np.pi * frequencies) ** 2,
}
#: Values that are filtered at a time, so that they stay in the cache.
_CACHED = 2**16
_Rays = TypeVar("_Rays", bound=Rays)


def reconstruct(rays: Rays, data: Array, window: str, threads: int) -> Array:
    """[slice, pixel] from [slice, ray]."""
    factor, wide = fineness(rays), widened(rays)
    fine = wide.replace(
        detectors=(wide.detectors - 1) * factor + 1,
        center=wide.center * factor,
        detector_spacing=wide.detector_spacing / factor,
    )
    # A pixel of area p² gathers p² / pitch of ray length, and more where the rays crowd off the middle.
    gain = np.cos(wide.ray_angles()) / (factor * rays.pixel_size**2)
    weights = (shares(rays) * np.cos(rays.ray_angles())).astype(data.dtype)
    views = filtered(rays, data.reshape(len(data), -1, rays.detectors), lambda _: weights, gain, window, threads)
    if stack := fine.stack_core(data.dtype):
        return stack.backproject_weighted(views.ravel(), factor, threads).reshape(len(data), -1)
    core, images = fine.core(data.dtype), np.empty((len(data), rays.size**2), data.dtype)
    for image, coarse in zip(images, views, strict=True):
        refined, steps = np.empty((len(coarse), fine.detectors), data.dtype), np.diff(coarse)
        refined[:, ::factor] = coarse
        for phase in range(1, factor):
            refined[:, phase::factor] = coarse[:, :-1] + phase / factor * steps
        image[:] = core.backproject_weighted(refined.ravel(), threads)
    return images


def fineness(rays: Rays) -> int:
    """Rays a pixel apart back-project with a moiré, so this many for each detector make them half a pixel apart."""
    return max(1, min(16, math.ceil(2 * rays.pitch_at_axis / rays.pixel_size - 1e-9)))


def widened(rays: _Rays) -> _Rays:
    """With the axis near one end of the detector, the filter's tails are needed past that end."""
    lopsided = round(2 * rays.center) - (rays.detectors - 1) if rays.is_offset else 0
    return rays.replace(detectors=rays.detectors + abs(lopsided), center=rays.center + max(0, -lopsided))


def filtered(
    rays: Rays, sinograms: Array, weights: Callable[[int], Array], gain: Array | float, window: str, threads: int
) -> Array:
    """Each of [member, line, detector] times its `weights`, filtered onto the `widened` detector, times `gain`."""
    import scipy.fft

    wide = widened(rays)
    length, first = scipy.fft.next_fast_len(2 * wide.detectors, real=True), round(wide.center - rays.center)
    # Real and imaginary parts get the same factor.
    response = np.repeat(_ramp(length) * WINDOWS[window](np.fft.rfftfreq(length)), 2).astype(sinograms.dtype)
    results, factor = (
        np.empty((*sinograms.shape[:2], wide.detectors), sinograms.dtype),
        np.asarray(gain, sinograms.dtype),
    )

    def filter_member(member: int) -> None:
        padded, own = np.zeros((max(1, _CACHED // length // 4) * 4, length), sinograms.dtype), weights(member)
        for some in (slice(top, top + len(padded)) for top in range(0, sinograms.shape[1], len(padded))):
            lines = sinograms[member, some]
            np.multiply(lines, own[some], out=padded[: len(lines), first : first + rays.detectors])
            spectrum = scipy.fft.rfft(padded[: len(lines)])
            spectrum.view(sinograms.dtype)[:] *= response
            np.multiply(
                scipy.fft.irfft(spectrum, length, overwrite_x=True)[:, : wide.detectors],
                factor,
                out=results[member, some],
            )

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(filter_member, range(len(sinograms))))
    return results


def shares(rays: Rays) -> Array:
    """[view, detector]: the angle that each ray stands for."""
    own = _offset_shares(rays) if rays.is_offset else rays.ray_shares()
    return np.broadcast_to(own, (len(rays.angles), rays.detectors))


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
