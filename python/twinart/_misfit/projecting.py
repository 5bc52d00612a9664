"""From a small copy's image to its smoothed views, and back."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from .._operators.volumes.cone import Cone
from .._support import checks as check
from .._support.types import Array
from .small_copy import SmallCopy

#: The smoothed readings lie this many pixels apart.
STRIDE = 1.6


def projection_of(copy: SmallCopy) -> Projection:
    return _OfPoints(copy) if copy.center_row is None else _OfVoxels(copy)


def _smoothing(count: int, stride: float) -> Array:
    """[smoothed, reading]: cubic B-splines that lie wholly on the detector. Too few readings are not smoothed."""
    if (spare := count - 4 * stride) < 0 or stride < 1:
        return np.eye(count)
    middles = 2 * stride + spare % stride / 2 + stride * np.arange(int(spare / stride) + 1)
    apart = np.abs(np.arange(count) + 0.5 - middles[:, None]) / stride
    weights = np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class Projection(ABC):
    """Images are [slice, row, column], and count only within their `disc`. Rays lie evenly on an upright detector."""

    def __init__(self, copy: SmallCopy, rays_per_pixel: int, size: int) -> None:
        (_, rows, columns), self.pitch = copy.data.shape, copy.pixel / rays_per_pixel
        edges = np.arange(columns + 1) - 0.5 - copy.center
        edges *= math.cos(copy.slant) / (1 + edges * math.sin(copy.slant) * abs(copy.curvature)) / self.pitch
        # Two rays more at each end take what misses the detector.
        first, self.rays = math.floor(edges[0]) - 2, math.ceil(edges[-1]) - math.floor(edges[0]) + 4
        covered = np.diff(np.clip(edges[:, None] - first - np.arange(self.rays), 0, 1), axis=0)
        self.center, self._across = -first - 0.5, _smoothing(columns, STRIDE * copy.pixel)
        self._down = _smoothing(rows, STRIDE * (copy.center_row is not None))
        self._from_rays = np.float32(self._across @ (covered / np.diff(edges)[:, None]))
        self.offsets = (np.arange(size) - (size - 1) / 2) * copy.pixel
        self.disc = np.hypot(self.offsets[:, None], self.offsets) < copy.size * copy.pixel / 2

    def smoothed(self, stack: Array) -> Array:
        return np.asarray(self._down @ (stack @ self._across.T))

    def forward(self, image: Array) -> Array:
        rays = self._project(np.asarray(image, np.float32))
        return np.asarray(self._down @ (rays.reshape(-1, self.rays) @ self._from_rays.T).reshape(*rays.shape[:2], -1))

    def backward(self, views: Array) -> Array:
        rays = np.float32(self._down.T @ views).reshape(-1, views.shape[2]) @ self._from_rays
        return self._backproject(rays.reshape(len(views), -1, self.rays)).astype(np.float64)

    @abstractmethod
    def _project(self, image: Array) -> Array: ...

    @abstractmethod
    def _backproject(self, rays: Array) -> Array: ...


class _OfPoints(Projection):
    """Each pixel is a point, which casts its shadow on the two nearest rays. Unlike that of square pixels, this
    projection changes smoothly with the geometry, from a fan through parallel rays to a fan from the other side."""

    def __init__(self, copy: SmallCopy) -> None:
        from scipy.sparse import csc_array

        super().__init__(copy, 5, copy.size)
        y, x = (self.offsets[places, None].astype(np.float32) for places in np.nonzero(self.disc))
        sin, cos, curvature = np.float32(np.sin(copy.angles)), np.float32(np.cos(copy.angles)), copy.curvature
        depths, views = -x * sin - y * cos, len(copy.angles)
        distances = np.maximum(1 + curvature * depths, 0.3)
        places = (x * cos - y * sin) / distances
        secants = np.sqrt(1 + (curvature * places) ** 2)
        if copy.is_curved and curvature:
            places, secants = np.arctan(curvature * places) / curvature, 1 / secants
        weights = secants / distances * (copy.pixel**2 / self.pitch)
        if copy.dimming:
            weights *= np.exp(depths * (copy.dimming / (copy.data.shape[2] / 2)))
        places = np.clip(places / self.pitch + self.center, 0, self.rays - 2)
        below = places.astype(np.int32)
        upper = weights * (places - below.astype(np.float32))
        below += np.arange(views, dtype=np.int32) * self.rays
        entries = np.hstack([weights - upper, upper]).ravel(), np.hstack([below, below + 1]).ravel()
        starts = np.arange(len(x) + 1, dtype=np.int32) * 2 * views
        self._matrix = csc_array((*entries, starts), (views * self.rays, len(x)))
        self._transpose = self._matrix.T

    def _project(self, image: Array) -> Array:
        return np.stack([(self._matrix @ one[self.disc]).reshape(-1, self.rays) for one in image], axis=1)

    def _backproject(self, rays: Array) -> Array:
        image = np.zeros((rays.shape[1], *self.disc.shape), np.float32)
        image[:, self.disc] = [self._transpose @ row.ravel() for row in rays.swapaxes(0, 1)]
        return image


class _OfVoxels(Projection):
    """A cone's rows are set a pixel apart, however close they are, so that a thin detector keeps its detail. That only
    stretches the object along the axis, and lengthens the slanted rays, which is undone."""

    def __init__(self, copy: SmallCopy) -> None:
        distance, rows, row = 1 / max(abs(copy.curvature), 1e-6), copy.data.shape[1], copy.center_row or 0.0
        super().__init__(copy, 2, size := min(copy.size, 2 * int(0.68 * distance / copy.pixel)))
        angles, pixel = copy.angles * math.copysign(1, copy.fan), copy.pixel
        layout = (size, 1, self.center, row, self.pitch, pixel, pixel, 0.0, copy.is_curved)
        cone = Cone(angles, self.rays, rows, distance, distance, *layout)
        heights = cone.heights_seen()
        top = math.floor(heights.min() + 0.5)
        self._cone = cone.replace(slices=math.ceil(heights.max() + 0.5) - top, center_slice=-top)
        level, down = np.hypot(distance, cone.positions()), np.arange(rows)[:, None] - row
        self._lengths = np.float32(np.hypot(level, down * copy.row_pitch) / np.hypot(level, down * pixel))

    def _project(self, image: Array) -> Array:
        rays = self._cone.core(check.SINGLE).apply((image * self.disc).ravel(), 1)
        return np.asarray(rays.reshape(self._cone.data_shape) * self._lengths)

    def _backproject(self, rays: Array) -> Array:
        image = self._cone.core(check.SINGLE).apply_transposed((rays * self._lengths).ravel(), 1)
        return np.asarray(image.reshape(self._cone.image_shape) * self.disc)
