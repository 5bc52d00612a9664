"""Filtered back-projection, the direct baseline."""

from __future__ import annotations

import math

import numpy as np

from .. import _angles
from .._geometry import FanBeam, Geometry
from .._system import System
from .._types import Array
from .loop import Method


class Fbp(Method):
    """The plain ramp filter, and the projector's own back-projection. It is one step, and has no bounds."""

    name = "fbp"
    at_limit = "direct"

    def __init__(self, system: System, geometry: Geometry) -> None:
        super().__init__(system)
        self._geometry, self._images = geometry, np.zeros((len(system), system.shape[1]), system.dtype)
        fan = _fan_angles(geometry)
        self._weights = _view_weights(geometry, fan) * np.cos(fan)
        # With the axis near one end of the detector, the filter's tails are needed past that end.
        lopsided = round(2 * geometry.center) - (geometry.detectors - 1) if geometry._is_offset else 0
        self._padding = (max(0, -lopsided), max(0, lopsided))
        geometry = geometry.replace(
            detectors=geometry.detectors + abs(lopsided), center=geometry.center + self._padding[0]
        )
        # Rays a pixel apart back-project with a moiré, so interpolate until they are half a pixel apart or less.
        self._fineness = min(16, math.ceil(2 * geometry._pitch_at_axis / geometry.pixel_size - 1e-9))
        self._fine = geometry.replace(
            detectors=(geometry.detectors - 1) * self._fineness + 1,
            center=geometry.center * self._fineness,
            detector_spacing=geometry.detector_spacing / self._fineness,
        )
        self._cosines = np.cos(_fan_angles(geometry))

    def step(self, active: list[int]) -> None:
        geometry, system = self._geometry, self.system
        positions = np.arange(self._fine.detectors) / self._fineness
        # A pixel of area p² gathers p² / pitch of ray length, and more where the rays crowd off the middle.
        gain = self._cosines / (self._fineness * geometry.pixel_size**2)
        for member in active:
            views = system.b[member].reshape(geometry.sinogram_shape) * self._weights
            filtered = _ramp(np.pad(views, ((0, 0), self._padding))) * gain
            fine = np.array([np.interp(positions, np.arange(len(view)), view) for view in filtered], system.dtype)
            self._images[member] = self._fine._operator(system.dtype).backproject_weighted(fine.ravel(), system.threads)
            self.records[member].sweeps += 0.5

    def iterates(self, member: int) -> list[Array]:
        return [self._images[member]]


def _fan_angles(geometry: Geometry) -> Array:
    offsets = (np.arange(geometry.detectors) - geometry.center) * geometry.detector_spacing
    return np.arctan(offsets / geometry.source_detector) if isinstance(geometry, FanBeam) else np.zeros_like(offsets)


def _view_weights(geometry: Geometry, fan: Array) -> Array:
    """[view, detector]: the angle that a ray stands for, shared with the opposite view that sees the same line."""
    angles, covered = geometry.angles, _angles.coverage(geometry.angles)
    arcs = _angles.arcs(angles, _angles.TURN)[:, None]
    if geometry._is_offset:
        # Only the rays near the axis are seen twice; they hand over smoothly.
        offsets = np.arange(geometry.detectors) - geometry.center
        short = offsets[0] if abs(offsets[0]) < abs(offsets[-1]) else offsets[-1]
        return np.asarray(arcs * (1 - np.sin(np.pi / 2 * np.clip(offsets / (short or 1e-9), -1, 1))) / 2)
    if not isinstance(geometry, FanBeam):
        return _angles.arcs(angles, np.pi)[:, None]
    if covered > 0.98 * _angles.TURN:
        return arcs / 2
    # A short scan: fade out towards both ends of the arc, and give each ray its share of the pair's total.
    first = angles[_angles.sweep_order(angles)[0]] - arcs.min() / 2

    def presence(angle: Array) -> Array:
        along = (angle - first) % _angles.TURN
        fade: Array = np.sin(np.pi / 2 * np.clip(np.minimum(along, covered - along) / (covered / 8), 0, 1)) ** 2
        return fade

    own = presence(angles[:, None]) + 1e-12
    weights: Array = arcs * own / (own + presence(angles[:, None] + np.pi - 2 * fan))
    return weights


def _ramp(views: Array) -> Array:
    """Convolves with the band-limited ramp at unit pitch. Sampling it in space keeps the mean level right."""
    detectors = views.shape[1]
    length = 1 << (2 * detectors).bit_length()
    lags = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return np.fft.irfft(np.fft.rfft(views, length) * np.fft.rfft(kernel).real, length)[:, :detectors]
