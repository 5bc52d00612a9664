"""Test images in the style of the paper's seven, at any size.

Each is a float64 array [size, size] with values in [0, 1]. A seed picks one picture, and other sizes sample that
same picture more or less finely.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ._support import checks as check
from ._support.memory import require_memory
from ._support.types import Array

__all__ = [
    "NAMES",
    "binary",
    "fourphases",
    "grains",
    "make",
    "shepplogan",
    "smooth",
    "threephases",
    "threephasessmooth",
]

# Toft's high-contrast version of the Shepp-Logan head: value, half-axes, centre, and tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def _canvas(size: int, seed: int | None) -> tuple[Array, Array, np.random.Generator]:
    """The pixel centres' x as a row and y as a column, both in (−1, 1), and a generator."""
    size = check.whole("size", size, 1, 2**15)
    require_memory("the phantom", 48 * size**2)
    axis = (2 * np.arange(size) + 1) / size - 1
    return axis[None, :], -axis[:, None], np.random.default_rng(check.seed(seed))


def _stretched(x: Array, y: Array, a: float, b: float, tilt: float) -> Array:
    """The squared radius, in an ellipse of half-axes a and b that is turned by `tilt` radians."""
    squared: Array = ((x * np.cos(tilt) + y * np.sin(tilt)) / a) ** 2 + ((y * np.cos(tilt) - x * np.sin(tilt)) / b) ** 2
    return squared


def _waves(x: Array, y: Array, rng: np.random.Generator, along: float, across: float, tilt: float = 0.0) -> Array:
    """A random field of unit variance, with these typical wavenumbers along and across its layers."""
    field = np.zeros((y.size, x.size))
    for u, v, phase in zip(
        rng.normal(0, along, 96), rng.normal(0, across, 96), rng.uniform(0, 2 * np.pi, 96), strict=True
    ):
        in_x, in_y = (u * np.cos(tilt) - v * np.sin(tilt)) * x + phase, (u * np.sin(tilt) + v * np.cos(tilt)) * y
        field += np.cos(in_x) * np.cos(in_y) - np.sin(in_x) * np.sin(in_y)
    return field * math.sqrt(2 / 96)


def _blobs(x: Array, y: Array, rng: np.random.Generator, count: int, width: float) -> Array:
    """A sum of small Gaussians, twice as wide as they are high."""
    field = np.zeros((y.size, x.size))
    for at_x, at_y in rng.uniform(-1, 1, (count, 2)):
        field += np.exp(-(((x - at_x) / (2 * width)) ** 2)) * np.exp(-(((y - at_y) / width) ** 2))
    return field


def shepplogan(size: int = 128, seed: int | None = 0) -> Array:
    """The modified Shepp-Logan head. The seed has no effect."""
    x, y, _ = _canvas(size, seed)
    image = np.zeros((size, size))
    for value, a, b, at_x, at_y, tilt in _ELLIPSES:
        image += value * (_stretched(x - at_x, y - at_y, a, b, np.deg2rad(tilt)) <= 1)
    return np.abs(image.round(6))


def smooth(size: int = 128, seed: int | None = 0) -> Array:
    """Four broad Gaussians."""
    x, y, rng = _canvas(size, seed)
    image = np.zeros((size, size))
    for _ in range(4):
        at_x, at_y, a, b, tilt, height = rng.uniform([-0.5, -0.5, 0.5, 0.4, 0, 0.5], [0.5, 0.5, 0.75, 0.6, np.pi, 1])
        image += height * np.exp(-_stretched(x - at_x, y - at_y, a, b, tilt))
    return image / float(image.max())


def binary(size: int = 128, seed: int | None = 0) -> Array:
    """Thin, layered veins of 1 in 0."""
    x, y, rng = _canvas(size, seed)
    return (np.abs(_waves(x, y, rng, 11, 32, -0.25)) < 0.58).astype(np.float64)


def threephases(size: int = 128, seed: int | None = 0) -> Array:
    """Overlapping oval domains of ½ and 1 in 0."""
    x, y, rng = _canvas(size, seed)
    bright, grey = _blobs(x, y, rng, 100, 0.06) > 0.4, _blobs(x, y, rng, 100, 0.05) > 0.5
    return np.where(grey, 0.5, bright.astype(np.float64))


def threephasessmooth(size: int = 128, seed: int | None = 0) -> Array:
    """Oval domains whose values vary smoothly, on a smooth background."""
    x, y, rng = _canvas(size, seed)
    first, second = _blobs(x, y, rng, 100, 0.05), _blobs(x, y, rng, 100, 0.04)
    image = 0.55 + 0.25 * np.tanh(_waves(x, y, rng, 2, 2))
    image = np.where(first > 0.45, 0.3 + 0.7 * first, image)
    image = np.where(second > 0.45, second, image)
    return image / float(image.max())


def fourphases(size: int = 128, seed: int | None = 0) -> Array:
    """Layered patches of ⅓, ⅔ and 1, parted by veins of 0."""
    x, y, rng = _canvas(size, seed)
    veins = np.abs(_waves(x, y, rng, 10, 30, -0.25)) < 0.35
    phase = np.digitize(_waves(x, y, rng, 2.5, 5) + 0.3 * _waves(x, y, rng, 12, 30), [-0.6, 0.1, 0.5])
    image: Array = np.where(veins, 0, phase / 3)
    return image


def grains(size: int = 128, seed: int | None = 0) -> Array:
    """Voronoi cells, each with a value of its own."""
    x, y, rng = _canvas(size, seed)
    image, nearest = np.zeros((size, size)), np.full((size, size), np.inf)
    for value, (at_x, at_y) in zip(np.linspace(0, 1, 34), rng.uniform(-1, 1, (34, 2)), strict=True):
        distance = (x - at_x) ** 2 + (y - at_y) ** 2
        image[distance < nearest] = value
        nearest = np.minimum(nearest, distance)
    return image


_MAKERS: dict[str, Callable[[int, int | None], Array]] = {
    maker.__name__: maker for maker in (shepplogan, smooth, binary, threephases, threephasessmooth, fourphases, grains)
}

#: The seven names, in the order of the paper's table.
NAMES = tuple(_MAKERS)


def make(name: str, size: int = 128, seed: int | None = 0) -> Array:
    """The phantom of that name."""
    return _MAKERS[check.choice("the phantom's name", name, NAMES)](size, seed)
