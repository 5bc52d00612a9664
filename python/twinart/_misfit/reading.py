"""The small copies of a scan: one row at many angles, and for a cone all its rows at a few."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._operators import Beam
from .._prepare.filters.resampling import Motion
from .._prepare.sample import holds_object
from .._prepare.slices import Slices
from .._support.angles import sweep_order
from .._support.sampling import binned_index, spread
from .._support.types import Array
from .small_copy import SmallCopy


@dataclass(frozen=True)
class Sizes:
    """The most that a copy has."""

    views: int
    columns: int
    pixels: int


PLANE, FINE_PLANE, _VOLUME = Sizes(120, 192, 42), Sizes(240, 384, 96), Sizes(60, 64, 26)
#: Of a cone's copy: its rows, the most of the scan's that are averaged for each, and the fewest that make one.
_ROWS, _AVERAGED, _FEWEST_ROWS = 18, 4, 8
#: Up to this many readings in all, rows are corrected with all their views, as those of the image are.
_SMALL = 2**23
#: Frames that are compressed whole are read up to this many readings, and no fewer of them than this.
_UNPACKED, _FEWEST_UNPACKED = 2**27, 40


def _picked(angles: Array, most: int) -> Array:
    """All round, by rising angle. They are unevenly spaced, so that a fault which recurs is not stepped over."""
    order = sweep_order(angles)
    if len(order) <= most:
        return order
    places = (np.arange(most) + np.arange(most) * 0.618034 % 1) * len(order) / most
    return np.asarray(order[np.unique(np.r_[0, places[1:-1].astype(int), len(order) - 1])])


def _narrowed(stack: Array, factor: int) -> Array:
    """A bin counts as measured if most of it was."""
    bins = stack[..., : stack.shape[2] // factor * factor].reshape(*stack.shape[:2], -1, factor)
    counts = np.isfinite(bins).sum(axis=3)
    return np.asarray(np.nansum(bins, axis=3, dtype=np.float64) / np.where(counts > 0.7 * factor, counts, np.nan))


@dataclass(frozen=True, eq=False)
class Reader:
    beam: Beam
    source: Slices
    #: The source's number for each of the beam's views.
    views: Array
    #: Rows that may hold the object, the likeliest first.
    rows: list[int]
    threads: int
    #: The source with a motion still in it, as that costs less to undo on a cone's copy.
    unmoved: tuple[Slices, Motion] | None = None
    #: Whether each frame is compressed whole.
    is_packed: bool = False
    #: Whether all its rows can be read.
    is_whole: bool = True

    def _read(self, source: Slices, views: Array, rows: Array, across: int) -> Array:
        kept, places = np.unique(self.views[views], return_inverse=True)
        if np.prod(source.shape) <= _SMALL:
            places = self.views[views]
        elif len(kept) < source.shape[0]:
            source = source.of_views(kept)
        source = source.holding(rows)
        lines = [_narrowed(source.read(row, row + 1, self.threads)[0][places], across) for row in rows.tolist()]
        return np.concatenate(lines, axis=1)

    def _most(self, views: int) -> int:
        """Two copies share the time that unpacking may take."""
        frames = _UNPACKED // np.prod(self.source.shape[1:]) if self.is_packed else views
        return int(min(views, max(frames, _FEWEST_UNPACKED * views // PLANE.views)))

    @cached_property
    def row(self) -> SmallCopy:
        """Of the first of the rows that holds the object."""
        for row in self.rows:
            if holds_object((copy := self.of_row(row, PLANE)).data).any():
                return copy
        return self.of_row(self.rows[0], PLANE)

    def of_row(self, row: int, sizes: Sizes) -> SmallCopy:
        views, across = _picked(self.beam.angles, self._most(sizes.views)), -(-self.beam.detectors // sizes.columns)
        return SmallCopy.of(self.beam, views, self._line(row, views, across), (across, 1), row, sizes.pixels)

    def _line(self, row: int, views: Array, across: int) -> Array:
        """The source's plane may lie between this row and the next."""
        height = self.source.shape[1]
        beside = self.beam.settings().get("center_row", (height - 1) / 2) - row
        if not (self.has_cone and 0 < abs(beside) < 1 and 0 <= row + np.sign(beside) < height):
            return self._read(self.source, views, np.array([row]), across)
        pair = self._read(self.source, views, np.array([row, row + int(np.sign(beside))]), across)
        return np.asarray(pair[:, :1] + abs(beside) * np.diff(pair, axis=1))

    def every_view(self) -> SmallCopy:
        """Of the same row."""
        views = np.arange(len(self.views))
        stack = self._line(self.row.first_row, views, self.row.binning[0])
        return self.row.with_views(views, self.beam.angles, stack)

    @property
    def has_cone(self) -> bool:
        """Whether the rows are enough for a cone's copy."""
        return self.is_whole and self.source.shape[1] >= _FEWEST_ROWS

    @property
    def is_cone(self) -> bool:
        return self.has_cone and self.beam.slicing.is_volume

    def cone(self) -> SmallCopy:
        views, height = _picked(self.beam.angles, self._most(_VOLUME.views)), self.source.shape[1]
        across, down = -(-self.beam.detectors // _VOLUME.columns), -(-height // _ROWS)
        first, (source, motion) = height % down // 2, self.unmoved or (self.source, None)
        rows = first + down * np.arange(height // down)[:, None] + np.array(spread(down, _AVERAGED))
        stack = self._read(source, views, rows.ravel(), across).reshape(len(views), *rows.shape, -1).mean(axis=2)
        if motion is not None:
            # What comes from beyond the frames was not measured.
            padded = np.pad(stack, ((0, 0), (2, 2), (0, 0)), constant_values=np.nan)
            padded[:, [1, -2]] = stack[:, [0, -1]]
            motion = replace(
                motion,
                pivot=(binned_index(motion.pivot[0] - first, down) + 2, binned_index(motion.pivot[1], across)),
                aspect=motion.aspect * down / across,
                shifts=None if motion.shifts is None else motion.shifts[self.views[views]] / [down, across],
            )
            stack = motion.undone(padded, 0, range(2, len(rows) + 2))
        return SmallCopy.of(self.beam, views, stack, (across, down), first, _VOLUME.pixels)
