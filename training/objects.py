"""Random objects in two or three dimensions, which are all that the learned prior is trained on.

An object is painted in layers. Each layer is a family of shapes, with a level and a texture of its own.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.spatial import cKDTree


class Space:
    """A grid, and random fields on it. Lengths are in its cells."""

    def __init__(self, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self.shape, self.rng = shape, rng
        self.places = np.meshgrid(*(np.float32(np.arange(n) - (n - 1) / 2) for n in shape), indexing="ij", sparse=True)
        axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        self._frequencies = np.meshgrid(*map(np.float32, axes), indexing="ij", sparse=True)

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def stretch(self, most: float) -> np.ndarray:
        """A random rotation, and then a factor of up to `most` along each axis."""
        axes = len(self.shape)
        factors = most ** self.rng.uniform(-1, 1, (axes, 1))
        return np.float32(factors * np.linalg.qr(self.rng.standard_normal((axes, axes)))[0])

    def field(self, length: float, roughness: float = 0.0, most_stretch: float = 1.0) -> np.ndarray:
        """Gaussian, of unit variance. It is smooth within `length`, or has a power law's detail there."""
        turned = (sum(map(np.multiply, row, self._frequencies)) for row in self.stretch(most_stretch))
        squares = sum(one**2 for one in turned) * np.float32((2 * np.pi * length) ** 2)
        gain = (1 + squares) ** np.float32(-len(self.shape) / 4 - roughness) if roughness else np.exp(-squares / 2)
        noise = self.rng.standard_normal((*gain.shape, 2), np.float32).view(np.complex64)[..., 0]
        values = scipy.fft.irfftn(gain * noise, self.shape)
        values -= values.mean()
        return values / (values.std() + np.float32(1e-30))

    def some_field(self, shortest: float, longest: float) -> np.ndarray:
        roughness = self.rng.uniform(0.5, 2) * (self.rng.random() < 0.6)
        length = self.between(shortest, longest) * (1 + 1.5 * bool(roughness))
        return self.field(length, roughness, self.rng.choice([1, 1.4, 3]))

    def texture(self) -> np.ndarray:
        return self.field(self.between(1, 40), self.rng.uniform(0.02, 0.9), self.rng.choice([1, 1, 1.5, 3]))

    def warped(self) -> list[np.ndarray]:
        """The cells' places, bent smoothly."""
        length = self.between(4, 50)
        reach = length * self.rng.uniform(0, 0.35)
        return [place + reach * self.field(length) for place in self.places]


#: Where a layer lies, from 0 to 1; and what its contrast is multiplied by there.
Layer = tuple[np.ndarray, np.ndarray | float]


def _soft(distances: np.ndarray) -> np.ndarray:
    return np.clip(0.5 + distances, 0, 1)


def _slope(field: np.ndarray) -> np.ndarray:
    return np.sqrt(sum(one**2 for one in np.gradient(field))) + 1e-6


def pores(space: Space) -> Layer:
    field = space.some_field(1.5, 30)
    return _soft((field - space.rng.uniform(-0.3, 1.8)) / _slope(field)), 1.0


def walls(space: Space) -> Layer:
    """Cracks, cell walls and vessels."""
    field, width = space.some_field(5, 50), space.between(0.4, 4)
    cover = _soft(width - np.abs(field - space.rng.uniform(0, 1)) / _slope(field))
    return cover * np.clip(space.field(space.between(3, 30)) + space.rng.uniform(-0.5, 2.5), 0, 1), 1.0


def specks(space: Space) -> Layer:
    field = space.field(space.between(1, 4), 0, space.rng.choice([1, 1.5, 2.5]))
    return np.clip((field - space.rng.uniform(1.3, 3)) * space.between(0.7, 8), 0, 1), 1.0


def grains(space: Space) -> Layer:
    rng, size, axes = space.rng, space.between(7, 60), len(space.shape)
    spans = np.add(space.shape, size)
    seeds = rng.uniform(-0.5, 0.5, (max(4, int(np.prod(spans / size))), axes)) * spans
    places = np.stack(space.warped(), axis=-1)
    # Distances are smooth, so every other cell is enough to ask for.
    distances, nearest = cKDTree(seeds).query(places[(slice(None, None, 2),) * axes], 2)
    gaps = _doubled(np.float32(distances[..., 1] - distances[..., 0]) / 2)
    inside = np.minimum(gaps - space.between(0.3, 3), size * rng.uniform(0.4, 1) - _doubled(distances[..., 0]))
    levels = 1 + rng.choice([0, 0.1, 0.5]) * rng.standard_normal(len(seeds)) * (rng.random(len(seeds)) < 0.5)
    return np.float32(_soft(inside)), _doubled(np.float32(levels[nearest[..., 0]]))


def _doubled(values: np.ndarray) -> np.ndarray:
    for axis in range(values.ndim):
        values = ndimage.uniform_filter1d(values.repeat(2, axis), 2, axis)
    return values


def sheets(space: Space) -> Layer:
    """Flat or wound, with one to three kinds of sheet in a period."""
    rng, period = space.rng, space.between(5, 40)
    places = space.warped() if rng.random() < 0.5 else space.places
    middle = rng.standard_normal(len(places)) * space.between(10, 600)
    turned = (
        sum(weight * (at - to) for weight, at, to in zip(row, places, middle, strict=True))
        for row in space.stretch(1.3)[:2]
    )
    phases = np.hypot(*turned) / period % 1
    steps = np.sort(rng.random(rng.integers(1, 4)))
    levels = np.r_[0, 1, rng.uniform(-0.3, 1, 2)][np.searchsorted(steps, phases)]
    return np.ones(space.shape, np.float32), ndimage.gaussian_filter(np.float32(levels), 0.5)


def leaves(space: Space) -> Layer:
    """Ellipsoids, polyhedra and their shells, which hide each other. Their sizes follow a power law."""
    rng, axes = space.rng, len(space.shape)
    cover, levels = np.zeros((2, *space.shape), np.float32)
    least, variety, most_stretch = space.between(1.5, 14), rng.choice([0, 0.3, 1]), rng.choice([1, 1.5, 3])
    share_of_shells, share_of_polyhedra = rng.choice([0, 0.1, 0.6]), rng.choice([0, 0.5, 1])
    for _ in range(int(min(400, space.between(0.01, 0.3) * np.prod(np.add(space.shape, 2 * least) / least) / 4) + 2)):
        radius = min(90.0, least * rng.random() ** (-1 / axes))
        middle, reach = rng.random(axes) * space.shape, radius * most_stretch + 2
        box = tuple(
            slice(max(0, int(at - reach)), min(n, int(at + reach) + 1))
            for at, n in zip(middle, space.shape, strict=True)
        )
        offsets = [np.float32(own - at) for own, at in zip(np.ogrid[box], middle, strict=True)]
        turned = [sum(map(np.multiply, row, offsets)) for row in space.stretch(most_stretch)]
        depth = radius - np.sqrt(sum(one**2 for one in turned))
        for _ in range(rng.integers(3, 9) * (rng.random() < share_of_polyhedra)):
            normal = np.float32(rng.standard_normal(axes))
            height = sum(map(np.multiply, normal / np.linalg.norm(normal), turned))
            depth = np.minimum(depth, rng.uniform(0.3, 0.7) * radius - height)
        own = _soft(np.minimum(depth, space.between(1, 6) - depth) if rng.random() < share_of_shells else depth)
        levels[box] += own * (1 + variety * rng.standard_normal() - levels[box])
        cover[box] += own * (1 - cover[box])
    return cover, levels / np.maximum(cover, 1e-6)


FAMILIES: dict[Callable[[Space], Layer], float] = {
    leaves: 0.3,
    pores: 0.26,
    walls: 0.14,
    specks: 0.14,
    grains: 0.1,
    sheets: 0.06,
}


def random_object(shape: tuple[int, ...], rng: np.random.Generator, is_plain: bool) -> np.ndarray:
    """Within the cylinder that the last two axes hold, with a largest value of 1.

    A plain one has fewer layers, sharper edges and less texture, as manufactured parts have.
    """
    space, is_textured = Space(shape, rng), rng.random() < (0.4 if is_plain else 0.85)

    def textured(level: np.ndarray | float) -> np.ndarray | float:
        return level + space.between(0.008, 0.12) * space.texture() if is_textured and rng.random() < 0.7 else level

    image = np.zeros(shape, np.float32) + textured(base := rng.uniform(0.1, 0.8))
    for number in range(rng.integers(1, 4) if is_plain else rng.integers(2, 6)):
        cover, contrast = list(FAMILIES)[rng.choice(len(FAMILIES), p=list(FAMILIES.values()))](space)
        if number and rng.random() < 0.5:
            cover = cover * np.clip(
                space.between(1, 20) * (space.field(space.between(15, 50)) + rng.uniform(-0.6, 0.6)), 0, 1
            )
        step = rng.choice([-base, rng.choice([-1, 1]) * space.between(0.04, 1)], p=[0.25, 0.75])
        if rng.random() < 0.2 and not is_plain:
            cover = ndimage.gaussian_filter(cover, space.between(0.7, 3))
        layer = textured(base + step * contrast) if rng.random() < 0.7 else image + step * contrast
        image = np.maximum(np.float32(image + cover * (layer - image)), 0)
    if rng.random() < (0.1 if is_plain else 0.4):
        image *= np.exp(space.between(0.02, 0.3) * space.field(space.between(10, 60)))
    radii = np.hypot(*space.places[-2:]) / (shape[-1] / 2)
    outline = rng.uniform(0.85, 0.98) - radii - rng.choice([0, 0.02, 0.07]) * np.abs(space.some_field(8, 50))
    image *= _soft(outline * shape[-1] / 2)
    if rng.random() < (0.25 if is_plain else 0.88):
        image = ndimage.gaussian_filter(image, space.between(0.4, 2))
    if rng.random() < 0.15 and not is_plain:  # The fringes of phase contrast.
        image -= space.between(0.3, 4) * ndimage.gaussian_laplace(image, rng.uniform(0.8, 1.6))
    if is_textured and rng.random() < 0.6:
        image += space.between(0.003, 0.04) * space.field(space.between(0.5, 1.5)) * _soft(outline * shape[-1] / 2)
    if is_plain and not np.mean(image > 0.1 * image.max()) > 0.02:  # Its pores have left next to nothing.
        return random_object(shape, rng, is_plain)
    return np.float32(image / (np.abs(image).max() or 1))


def even_body(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """One material, with up to five inclusions or holes. Anything else that an image of it shows is invented."""
    space = Space(shape, rng)
    image = np.ones(shape, np.float32)
    for _ in range(rng.integers(6)):
        middle = rng.uniform(-0.35, 0.35, len(shape)) * shape
        distances = np.sqrt(sum((at - to) ** 2 for at, to in zip(space.places, middle, strict=True)))
        image += _soft(space.between(3, shape[-1] / 7) - distances) * (rng.choice([0, space.between(0.5, 8)]) - image)
    image *= _soft(rng.uniform(0.85, 0.98) * shape[-1] / 2 - np.hypot(*space.places[-2:]))
    return np.float32(ndimage.gaussian_filter(image, space.between(0.3, 3)) / image.max())
