"""The object's outline, from the edges of its shadows.

Each edge is a line that touches the object, and the outline is what those lines enclose. A missing wedge leaves it
open at two ends. It is closed there if a disc or a rectangle touches every line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._operators import Beam, Operator, noise_of
from .._support.sampling import spread
from .._support.types import Array

SHAPES = ("disc", "rectangle")
#: A shadow is darker than air by this share of the darkest, or is a narrow line; and both by this many times the noise.
_FAINT, _EVIDENT = 0.015, 5.5
#: In detector pixels: how far a shape may miss the lines, and what is added around the lines alone and around it.
#: A corner's shadow fades out, and so ends too soon.
_MISS, _AROUND_LINES, _AROUND = 0.6, 2.0, {"disc": 0.5, "rectangle": 1.5}
#: The most views whose shadows are used.
_VIEWS = 240


@dataclass(frozen=True)
class Tangents:
    """The object lies where x cos(angle) + y sin(angle) is at most the distance, in pixels from the axis."""

    angles: Array
    distances: Array
    #: The pixels that a detector pixel is wide.
    pitch: float

    @classmethod
    def of(cls, beam: Beam, stack: Array) -> Tangents:
        """Of all the rows together. A shadow that reaches an end of the detector gives no line there."""
        views = spread(len(stack), _VIEWS)
        shadow = np.asarray(shadows(stack[views]).any(axis=1))
        angles, distances, places = [], [], np.arange(beam.detectors)
        for sign, oriented in ((-1, shadow), (1, shadow[:, ::-1])):
            is_closed, first = oriented.any(axis=1) & ~oriented[:, 0], oriented.argmax(axis=1) - 0.5
            edges = first[is_closed] if sign < 0 else beam.detectors - 1 - first[is_closed]
            turned = beam.angles[views][is_closed] - np.interp(edges, places, beam.ray_angles())
            angles.append(turned + np.pi * (sign < 0))
            distances.append(sign * np.interp(edges, places, beam.ray_offsets()) / beam.pixel_size)
        return cls(np.concatenate(angles), np.concatenate(distances), beam.pitch_at_axis / beam.pixel_size)

    def closed(self, shape: str) -> Tangents | None:
        """Those of the shape from every direction. None unless they fix it, and it touches them all."""
        if len(self.angles) < 12:
            return None
        turns = [0.0] if shape == "disc" else np.arange(0, np.pi / 2, np.pi / 180)
        turn = min(turns, key=lambda place: self._fitted(shape, place)[1].std())
        turn = min(turn + np.linspace(-1, 1, 41) * np.pi / 180, key=lambda place: self._fitted(shape, place)[1].std())
        numbers, misses = self._fitted(shape, turn)
        terms = _terms(shape, turn, self.angles)
        is_fixed = np.linalg.svd(terms, compute_uv=False)[-1] > 0.02 * np.sqrt(len(terms)) and numbers[2:].min() > 0
        if not is_fixed or misses.std() > _MISS * self.pitch * max(1, numbers[2:].max() / self.pitch / 250):
            return None
        angles = turn + np.arange(360) * np.pi / 180
        more = max(misses.max() - self.pitch, 0) + (_AROUND[shape] - _AROUND_LINES) * self.pitch
        return Tangents(angles, _terms(shape, turn, angles) @ numbers + more, self.pitch)

    def _fitted(self, shape: str, turn: float) -> tuple[Array, Array]:
        terms = _terms(shape, turn, self.angles)
        numbers = np.linalg.lstsq(terms, self.distances, rcond=None)[0]
        return numbers, self.distances - terms @ numbers

    def inside(self, size: int) -> Array:
        """A picture that is true within the lines."""
        places, cosines = np.arange(size) - (size - 1) / 2, np.cos(self.angles)
        room = self.distances + _AROUND_LINES * self.pitch + places[:, None] * np.sin(self.angles)
        ends = room / np.where(np.abs(cosines) < 1e-9, 1e-9, cosines)
        right = np.min(ends, axis=1, where=cosines > -1e-9, initial=np.inf)
        left = np.max(ends, axis=1, where=cosines <= -1e-9, initial=-np.inf)
        return np.asarray((places >= left[:, None]) & (places <= right[:, None]))


def _terms(shape: str, turn: float, angles: Array) -> Array:
    """A tangent's distance is linear in the shape's middle, and in its radius or its half sides."""
    sizes = (
        [np.ones_like(angles)] if shape == "disc" else [np.abs(np.cos(angles - turn)), np.abs(np.sin(angles - turn))]
    )
    return np.stack([np.cos(angles), np.sin(angles), *sizes], axis=1)


def shadows(stack: Array) -> Array:
    """True for the readings of [view, row, column] that lie between the outermost which are not air."""
    from scipy.ndimage import grey_opening, uniform_filter1d

    width, lines = max(1, min(8, stack.shape[2] // 32)), stack.astype(np.float64)
    lines *= -1 if -lines.min() > lines.max() else 1
    ends = np.concatenate([lines[..., :width], lines[..., -width:]]).mean(axis=2)
    darkest = float(np.percentile(lines.max(axis=2), 90))
    noise = noise_of(np.concatenate([lines[..., : width + 2], lines[..., -width - 2 :]]))
    # Where no end sees air, every shadow reaches the ends.
    air = float(np.percentile(ends, 25))
    lines -= air if abs(air) < max(0.1 * darkest, 3 * noise) else 0
    count = int(np.clip((_EVIDENT * noise / (_FAINT * darkest or 1)) ** 2, 1, 4 * width)) | 1
    smooth, least = uniform_filter1d(lines, count), _EVIDENT * noise / np.sqrt(count)
    is_dark = smooth > max(least, _FAINT * darkest)
    is_dark |= smooth - grey_opening(smooth, (1, 1, count + 8)) > max(1.4 * least, _FAINT * darkest / 5)
    return np.asarray(np.maximum.accumulate(is_dark, 2) & np.maximum.accumulate(is_dark[..., ::-1], 2)[..., ::-1])


def outline_of(beam: Beam, stack: Array, shape: str | None, size: int) -> Array:
    """A picture of this size, from some rows of a beam on a circle. Where the shape does not fit, the lines stand."""
    tangents = Tangents.of(beam, stack)
    return ((shape and tangents.closed(shape)) or tangents).inside(size)


def carved(operator: Operator, stack: Array, threads: int) -> Array:
    """For any path: a volume that is false wherever rays pass that are well clear of the shadow."""
    from scipy.ndimage import binary_dilation

    views = np.array(spread(len(stack), _VIEWS // 4))
    is_air = ~binary_dilation(shadows(stack[views]), np.ones((1, 3, 3), bool), iterations=3)
    some = operator.select(views)
    hits, rays = (some.products(None, np.float32(one).reshape(1, -1), True, threads) for one in (is_air, is_air | True))
    return np.asarray(hits <= 0.25 * rays / len(views)).reshape(operator.image_shape)
