"""Filtered back-projection of a slice: the plain ramp, and the projector's own back-projection."""

from __future__ import annotations

import math

import numpy as np

from .._support import angles as _angles
from .._support.types import Array
from .rays import Rays


def reconstruct(rays: Rays, data: Array, threads: int) -> Array:
    """[slice, pixel] from [slice, ray]."""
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
    positions = np.arange(fine.detectors) / fineness
    # A pixel of area p² gathers p² / pitch of ray length, and more where the rays crowd off the middle.
    gain = np.cos(wide.ray_angles()) / (fineness * rays.pixel_size**2)
    images = np.empty((len(data), rays.size**2), data.dtype)
    for image, sinogram in zip(images, data, strict=True):
        filtered = _ramp(np.pad(sinogram.reshape(-1, rays.detectors) * weights, ((0, 0), padding))) * gain
        views = np.array([np.interp(positions, np.arange(len(view)), view) for view in filtered], data.dtype)
        image[:] = fine.core(data.dtype).backproject_weighted(views.ravel(), threads)
    return images


def _offset_shares(rays: Rays) -> Array:
    """As `Rays.ray_shares`. Only the rays near the axis are seen twice; they hand over smoothly."""
    arcs, offsets = _angles.arcs(rays.angles, _angles.TURN)[:, None], np.arange(rays.detectors) - rays.center
    short = offsets[0] if abs(offsets[0]) < abs(offsets[-1]) else offsets[-1]
    return np.asarray(arcs * (1 - np.sin(np.pi / 2 * np.clip(offsets / (short or 1e-9), -1, 1))) / 2)


def _ramp(views: Array) -> Array:
    """Convolves with the band-limited ramp at unit pitch. Sampling it in space keeps the mean level right."""
    detectors = views.shape[1]
    length = 1 << (2 * detectors).bit_length()
    lags = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return np.fft.irfft(np.fft.rfft(views, length) * np.fft.rfft(kernel).real, length)[:, :detectors]
