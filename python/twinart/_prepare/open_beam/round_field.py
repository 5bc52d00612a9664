"""A round field with dark corners, as image intensifiers and cameras behind a lens have, in a scan without flats.

The corners would pass for the densest part of the object, or for the air around a bright one. So the frames are made
to look as if an even beam had filled them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._io.readers.sources import Derived, StoredArray
from ..._support.types import Array
from ..statistics import binned, filled

#: Shares of the brightest level: the corners stay below the first, and the field's rim is above the second.
_DARK, _LIT = 0.2, 0.35
#: The field is at least this share of the frame's shorter side, and its outline is a circle to this share.
_SMALLEST, _ROUND = 0.75, 0.015
#: The rings that the beam's profile is measured in.
_RINGS = 256
#: Rows cross enough of the field within this share of its radius.
_CROSSED = 0.98


@dataclass(frozen=True, eq=False)
class EvenField(Derived):
    """A source [frame, row, column] divided by the beam's profile. Outside the field it is NaN, and in
    the rows that miss the field it reads as air."""

    middle: tuple[float, float]
    #: The beam at rising distances from the middle, the last of which is the field's radius.
    radii: Array
    levels: Array

    @classmethod
    def find(cls, stored: StoredArray, frames: Array) -> EvenField | None:
        """From some whole frames from all along the scan."""
        corners = frames[:, [0, -1]][..., [0, -1]]
        if min(frames.shape[1:]) < 48 or frames.min() < 0 or np.median(corners) > _DARK * frames.max():
            return None
        # Each pixel is at its brightest when the object is out of its way.
        envelope = binned(binned(filled(np.sort(frames, axis=0)[-min(2, len(frames))]), 512), 512, axis=0)
        scales, top = np.divide(frames.shape[1:], envelope.shape), np.percentile(envelope, 99)
        if (circle := _outline(envelope > _DARK * top, scales)) is None or circle[2] < _SMALLEST * min(
            frames.shape[1:]
        ) / 2:
            return None
        places = (np.indices(envelope.shape) + 0.5) * scales[:, None, None] - 0.5
        distances = np.hypot(places[0] - circle[0], places[1] - circle[1]) / circle[2]
        if not np.any(distances > 1.05) or np.percentile(envelope[distances > 1.05], 99) > _DARK * top:
            return None
        count = min(_RINGS, int(circle[2] / scales.max() / 2))
        rings = [envelope[(distances * count).astype(int) == ring] for ring in range(count)]
        radii = (np.flatnonzero([ring.size for ring in rings]) + 0.5) / count
        measured = np.array([np.percentile(ring, 65) for ring in rings if ring.size])
        # A ball's shadow is round too, but it falls towards its rim as a root does, and a shell's rises.
        rim, inner = np.interp([0.93, 0.7], radii, measured)
        if not 0.6 * inner < rim < 1.1 * inner or inner < 0.5 * top:
            return None
        levels, is_lit = _beam(radii, measured), (measured > 0.7 * rim) | (radii < 0.9)
        kept = radii < radii[is_lit][-1] - 1.5 / count
        return cls(stored, (circle[0], circle[1]), radii[kept] * circle[2], levels[kept])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, key: tuple[slice, ...]) -> Array:
        rows, columns = (
            np.arange(span.start, span.stop) - middle for span, middle in zip(key[1:], self.middle, strict=True)
        )
        distances, top = np.hypot(rows[:, None], columns), np.float32(self.levels.max())
        gains = (top / np.interp(distances, self.radii, self.levels)).astype(np.float32)
        outside = np.where(np.abs(rows[:, None]) < _CROSSED * self.radii[-1], np.nan, top)
        return np.where(distances <= self.radii[-1], self.stored.read(key) * gains, outside).astype(np.float32)


def _outline(is_lit: Array, scales: Array) -> tuple[float, float, float] | None:
    """The middle and the radius of the circle through the ends of the lit part of each row and column."""
    points = []
    for lines, order in ((is_lit, slice(None)), (is_lit.T, slice(None, None, -1))):
        numbers, length = np.flatnonzero(lines.any(axis=1)), lines.shape[1]
        for ends in (lines[numbers].argmax(axis=1), length - lines[numbers, ::-1].argmax(axis=1)):
            points.append(np.stack([numbers + 0.5, ends], axis=1)[(ends > 0) & (ends < length)][:, order])
    outline = np.concatenate(points) * scales - 0.5
    if len(outline) < 32:
        return None
    is_near = np.ones(len(outline), bool)
    for _ in range(4):  # A holder that enters the field dents its outline.
        near = outline[is_near]
        fit = np.linalg.lstsq(np.c_[2 * near, np.ones(len(near))], np.sum(near**2, axis=1), rcond=None)[0]
        radius = float(np.sqrt(max(fit[2] + fit[0] ** 2 + fit[1] ** 2, 0)))
        misses = np.abs(np.hypot(*(outline - fit[:2]).T) - radius)
        is_near = misses <= np.percentile(misses, 75)
    return (
        (float(fit[0]), float(fit[1]), radius) if misses[is_near].max() < _ROUND * radius + scales.max() / 2 else None
    )


def _beam(radii: Array, measured: Array) -> Array:
    """The object may hide the middle in every view, so the outer half's parabola goes on there."""
    outer = (radii > 0.5) & (radii < 0.85)
    slope, middle = np.polyfit(radii[outer] ** 2, measured[outer], 1)
    inner = np.minimum(middle + min(slope, 0) * radii**2, max(measured.max(), 1.5 * measured[outer].max()))
    is_saturated = np.mean(measured[outer] >= measured.max()) > 0.2
    levels = np.where(radii < 0.5, measured.max() if is_saturated else inner, measured)
    return np.asarray(np.maximum(levels, _LIT * levels.max()))
