"""Filtered back-projection of slices: a ramp with a window, and the projector's own back-projection."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._support import angles as _angles
from ..._support.types import Array
from ..beams.rays import Rays
from .filtering import Window, ramp_filtered

_Rays = TypeVar("_Rays", bound=Rays)


def reconstruct(rays: Rays, data: Array, window: Window, threads: int) -> Array:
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
    """Rays a pixel apart back-project with a moiré, so this many for each column make them half a pixel apart."""
    return max(1, min(16, math.ceil(2 * rays.pitch_at_axis / rays.pixel_size - 1e-9)))


def widened(rays: _Rays) -> _Rays:
    """With the axis near one end of the detector, the filter's tails are needed past that end."""
    lopsided = round(2 * rays.center) - (rays.detectors - 1) if rays.is_offset else 0
    return rays.replace(detectors=rays.detectors + abs(lopsided), center=rays.center + max(0, -lopsided))


def filtered(
    rays: Rays, sinograms: Array, weights: Callable[[int], Array], gain: Array | float, window: Window, threads: int
) -> Array:
    """As `ramp_filtered`, onto the `widened` detector."""
    wide = widened(rays)
    span = range(-round(wide.center - rays.center), wide.detectors - round(wide.center - rays.center))
    return ramp_filtered(sinograms, weights, gain, window, threads, span, rays.arc)


def shares(rays: Rays) -> Array:
    """[view, column]: the angle that each ray stands for."""
    ray_shares = _offset_shares(rays) if rays.is_offset else rays.ray_shares()
    return np.broadcast_to(ray_shares, (len(rays.angles), rays.detectors))


def _offset_shares(rays: Rays) -> Array:
    """As `Rays.ray_shares`. Only the rays near the axis are seen twice; they hand over smoothly."""
    arcs, offsets = _angles.arcs(rays.angles, _angles.TURN)[:, None], np.arange(rays.detectors) - rays.center
    short = offsets[0] if abs(offsets[0]) < abs(offsets[-1]) else offsets[-1]
    return np.asarray(arcs * (1 - np.sin(np.pi / 2 * np.clip(offsets / (short or 1e-9), -1, 1))) / 2)
