"""A beam's fast transforms for dense scans: gridding for parallel rays, and merged views on tiles for fans and cones.

A curved detector has no tiles, and takes `fbp`'s own way. `FastTransforms` describes the methods.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ... import _core
from ..._support import angles as _angles
from ..._support.types import Array, Box
from ..beams.rays import Rays
from . import fbp
from .exact_transforms import by_exact_fbp
from .filtering import WINDOWS

#: In cycles per column, where windows are tabulated.
_FREQUENCIES = np.linspace(0, 0.5, 257)


class BeamTransforms:
    inverts = True

    def __init__(self, rays: Rays, box: Box | None = None) -> None:
        self._rays, self._box = rays.in_pixels(), box or ((0, rays.size), (0, rays.size))
        self.is_gridded, sides = rays.is_parallel, np.abs(self._rays.ray_offsets()[[0, -1]])
        self.radius = float(sides.max() if rays.is_offset else sides.min())
        self.detectors_per_pixel = 1 / self._rays.pitch_at_axis
        self.cutoff = 0.5 / max(1.0, self._rays.pitch_at_axis)

    @cached_property
    def _core(self) -> _core.FastFbp:
        return _core.FastFbp(self._rays.checked, self._box)

    @property
    def tiles(self) -> BeamTransforms | None:
        return None if self.is_gridded or self._rays.arc else self

    def within(self, box: Box) -> BeamTransforms:
        return BeamTransforms(self._rays, box)

    @cached_property
    def _shares(self) -> Array:
        shares = fbp.shares(self._rays)
        return np.ascontiguousarray(shares[:, :1] if shares.strides[1] == 0 else shares, np.float32)

    def resolution(self, frequencies: Array) -> Array:
        """That of `fbp`, which interpolates linearly between the columns and averages over each pixel."""
        pitch = self._rays.pitch_at_axis
        step = pitch / fbp.fineness(self._rays)
        return np.asarray((np.sinc(frequencies * pitch) / np.sinc(frequencies * step)) ** 2 * np.sinc(frequencies))

    def reconstruct(
        self,
        stack: Array,
        threads: int,
        window: str = "ramp",
        signs: Array | None = None,
        gain: Callable[[Array], Array] | None = None,
    ) -> Array:
        if self._rays.arc:
            return by_exact_fbp(self._rays, self.detectors_per_pixel, stack, threads, window, signs, gain)
        images = self._core.reconstruct(np.ravel(stack).view(np.float32), *self._filter(window, signs, gain), threads)
        return images.reshape(-1, *self._rays.picture_shape)

    def add_rows(
        self,
        block: Array,
        first: int,
        volume: Array,
        threads: int,
        window: str,
        signs: Array | None,
        gain: Callable[[Array], Array] | None,
    ) -> None:
        self._core.add_rows(np.ravel(block), first, *self._filter(window, signs, gain), volume.reshape(-1), threads)

    def _filter(
        self, window: str, signs: Array | None, gain: Callable[[Array], Array] | None
    ) -> tuple[Array, list[float]]:
        in_pixels = _FREQUENCIES / self._rays.pitch_at_axis
        # Pixels that are wider than the columns would alias what lies past their own limit.
        response = self.resolution(np.minimum(in_pixels, 0.5)) * np.clip(3 - 4 * in_pixels, 0, 1)
        response *= WINDOWS[window](_FREQUENCIES) * (1 if gain is None else gain(in_pixels))
        shares = self._shares if signs is None else self._shares * signs[:, None].astype(np.float32)
        return shares.ravel(), response.tolist()

    def project_rows(self, images: Array, rows: range, threads: int) -> Array:
        data = self._core.project(images.ravel(), rows.start, rows.stop, threads)
        return data.reshape(len(self._rays.angles), -1, self._rays.detectors)

    def project(self, images: Array, threads: int) -> Array:
        """By gridding for parallel rays, and otherwise exactly."""
        rays = self._rays
        if rays.is_parallel:
            return self.project_rows(images, range(len(images)), threads)
        if not rays.slicing.is_volume:
            return rays.project(images, threads)
        taller, first = rays.slicing.part(np.arange(len(images)), np.arange(rays.data_shape[1]), "all")
        places = np.clip(first + np.arange(taller.image_shape[0]), 0, len(images) - 1)
        return taller.project(images[places], threads)

    @property
    def normal_gain(self) -> float:
        rays = self._rays
        return len(rays.angles) * rays.rays_per_pixel / math.pi / (2 if rays.is_offset else 1)

    @cached_property
    def _gaps(self) -> Array:
        """Rising. A full turn of fans counts half its views, as the rays through the axis may only repeat."""
        rays = self._rays
        return np.sort(
            _angles.gaps(rays.angles, math.pi if rays.is_parallel and not rays.is_offset else _angles.TURN)[1]
        )

    def _density(self, gaps: Array) -> float:
        # Weighted by their own size, the gaps of a few lost views count little, and a missing wedge much.
        width = min(self._rays.size, 2 * float(np.abs(self._rays.ray_offsets()).max()) + 1)
        return float(math.pi * np.sum(gaps) / np.sum(gaps**2) / (2 * self.cutoff * width))

    @cached_property
    def density(self) -> float:
        rays = self._rays
        is_short_scan = math.pi + np.ptp(rays.ray_angles()) <= 1.02 * _angles.coverage(rays.angles) < _angles.TURN
        return self.density_in_arc if is_short_scan and not rays.is_parallel else self._density(self._gaps)

    @cached_property
    def density_in_arc(self) -> float:
        return self._density(self._gaps[:-1] if self._gaps[:-1].any() else self._gaps)
