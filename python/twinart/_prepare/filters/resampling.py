"""Taking a leaning axis, and each view's shift, out of the line integrals."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from ..._support.types import Array
from ..slices import Derived, Slices

#: Readings that are resampled at a time.
_CACHED = 2**18
_Source = TypeVar("_Source", bound=Slices, covariant=True)


@dataclass(frozen=True, eq=False)
class Motion:
    """From the frames as they should have been to the frames as they are."""

    #: In radians; positive if the top of the axis leans towards the higher columns.
    roll: float
    #: The row and the detector that the roll is about.
    pivot: tuple[float, float]
    #: The pitch of the rows over that of the columns.
    aspect: float = 1.0
    #: [view, 2]: how far each view has then moved, down and to the right.
    shifts: Array | None = None

    def places(self, rows: Array, detectors: Array) -> tuple[Array, Array]:
        """Where these are in a frame that has not shifted."""
        down, right = rows - self.pivot[0], detectors - self.pivot[1]
        sin, cos = math.sin(self.roll), math.cos(self.roll)
        along, across = down * cos + right * sin / self.aspect, right * cos - down * sin * self.aspect
        return self.pivot[0] + along, self.pivot[1] + across

    def rows_for(self, rows: range, shape: tuple[int, ...]) -> range:
        """Those of frames of this shape that some rows are resampled from."""
        down, right = np.zeros((2, 1, 1)) if self.shifts is None else self.shifts.T[..., None]
        ends = self._rows_at(np.array([rows[0], rows[-1]])[:, None, None], np.array([0, shape[2] - 1]) - right) + down
        first = min(max(0, math.floor(ends.min()) - 1), shape[1] - 1)
        return range(first, min(max(first + 1, math.floor(ends.max()) + 3), shape[1]))

    def _rows_at(self, rows: Array, columns: Array) -> Array:
        """Where upright rows cross the frame's columns."""
        slope = math.tan(self.roll) / self.aspect
        return np.asarray(
            self.pivot[0] + (rows - self.pivot[0]) / math.cos(self.roll) + (columns - self.pivot[1]) * slope
        )

    def undone(self, stack: Array, first: int, rows: range, threads: int = 1) -> Array:
        """Some upright rows, from a stack [view, row, column] that starts at row `first`. Its edges go on."""
        views, held, width = stack.shape
        result, wanted, columns = (
            np.empty((views, len(rows), width), np.float32),
            np.array(rows)[:, None],
            np.arange(width),
        )

        def resample(some: slice) -> None:
            down, right = np.zeros((2, 1, 1, 1)) if self.shifts is None else self.shifts[some].T[..., None, None]
            # Down each column first, and then along the slanted rows that this gives.
            slanted = _cubic(stack[some], self._rows_at(wanted, columns - right) + down, first, held, width, columns)
            along = self.places(wanted, columns)[1] + right
            result[some] = _cubic(slanted, along, 0, width, 1, width * np.arange(len(rows))[:, None])

        step = max(1, _CACHED // (len(rows) * width))
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(resample, (slice(start, start + step) for start in range(0, views, step))))
        return result


@dataclass(frozen=True, eq=False, kw_only=True)
class Slant(Motion):
    """A flat detector that is turned about the axis' shadow. The `pivot` is where the central ray meets it."""

    #: In radians; positive if its higher columns are further from the source.
    angle: float
    #: From the source, in columns. The rows of a cone also seem closer where they are further away.
    distance: float
    is_cone: bool

    def places(self, rows: Array, detectors: Array) -> tuple[Array, Array]:
        right = detectors - self.pivot[1]
        across = self.pivot[1] + right / (math.cos(self.angle) - right * math.sin(self.angle) / self.distance)
        return self._rows_at(rows, across), across + np.zeros_like(rows)

    def _rows_at(self, rows: Array, columns: Array) -> Array:
        further = self.is_cone * (columns - self.pivot[1]) * math.sin(self.angle) / self.distance
        return np.asarray(self.pivot[0] + (rows - self.pivot[0]) * (1 + further))


def _cubic(frames: Array, places: Array, first: int, count: int, stride: int, offsets: Array) -> Array:
    """Catmull-Rom interpolation among `count` entries of each flat frame, `stride` apart from `offsets` on."""
    flat, whole = frames.reshape(len(frames), -1), np.floor(places)
    t, below = (places - whole).astype(np.float32), whole.astype(np.intp) - first
    weights = (((2 - t) * t - 1) * t, (3 * t - 5) * t * t + 2, ((4 - 3 * t) * t + 1) * t, (t - 1) * t * t)
    total = np.zeros((len(frames), *places.shape[1:]), np.float32)
    for tap, weight in enumerate(weights, -1):
        index = np.clip(below + tap, 0, count - 1) * stride + offsets
        if len(index) == 1:
            total += weight / 2 * flat.take(index[0], axis=1)
        else:
            total += weight / 2 * flat.take(index + flat.shape[1] * np.arange(len(flat))[:, None, None])
    return total


@dataclass(frozen=True)
class Resampled(Derived, Generic[_Source]):
    """A source's line integrals with a motion undone. A row has the same bits whichever are read with it."""

    source: _Source
    motion: Motion

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Resampled[Slices]:
        rows = self.motion.rows_for(range(start, stop), self.shape)
        return Resampled(self.source.unpacked(rows.start, rows.stop, folder, room), self.motion)

    def of_views(self, views: Array) -> Resampled[Slices]:
        shifts = None if self.motion.shifts is None else self.motion.shifts[views]
        return Resampled(self.source.of_views(views), replace(self.motion, shifts=shifts))

    def holding(self, rows: Array) -> Resampled[Slices]:
        spans = [self.motion.rows_for(range(row, row + 1), self.shape) for row in rows]
        return Resampled(self.source.holding(np.concatenate(spans)), self.motion)

    def read(self, start: int, stop: int, threads: int = 1) -> tuple[Array, int]:
        """It counts the repairs in the rows of the same numbers."""
        rows = self.motion.rows_for(range(start, stop), self.shape)
        edges = sorted({rows.start, rows.stop, *np.clip([start, stop], rows.start, rows.stop).tolist()})
        pieces = {low: self.source.read(low, high, threads) for low, high in pairwise(edges)}
        stack = np.concatenate([values for values, _ in pieces.values()], axis=1)
        repaired = sum(count for low, (_, count) in pieces.items() if start <= low < stop)
        return self.motion.undone(stack, rows.start, range(start, stop), threads), repaired
