"""How a volume is cut: which rows of the stack some slices need, and the operator between the two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from .._support.types import Array

_FEWEST_VIEWS = 24


class _Shaped(Protocol):
    data_shape: tuple[int, ...]
    image_shape: tuple[int, ...]


class ConeLike(_Shaped, Protocol):
    """A geometry whose rays cross slices. Heights are in slices, with slice k from k − ½ to k + ½."""

    def shadow(self, heights: Array, *, at_axis: bool) -> Array:
        """The rows, not rounded, that the grid's planes at these heights project to: all of each, or its middle."""

    def heights_seen(self) -> Array:
        """Heights that enclose every ray while it is within the grid's square."""

    def window(self, slices: range, rows: range) -> Self:
        """The operator from these slices, which may lie outside its own, to these rows."""

    def views_seeing(self, heights: Array) -> Array | None:
        """The rising numbers of the views that see anything between two heights. None if all are needed."""

    def central_row(self, height: int) -> int | None:
        """The row that is typical of a slice, if its shadow moves from view to view."""


_Operator = TypeVar("_Operator", bound=_Shaped)
_Volume = TypeVar("_Volume", bound=ConeLike)


def nearest_views(distances: Array) -> Array:
    """For `views_seeing`: those at no distance from the heights, and if they are too few to tune on, the next."""
    return np.flatnonzero(distances <= max(0, np.sort(distances)[:_FEWEST_VIEWS][-1]))


@dataclass(frozen=True, eq=False)
class Slicing(Generic[_Operator]):
    """For an operator of one slice, which then depends on its own row of the stack alone."""

    operator: _Operator
    #: How many slices its kernels work on at once, and how many threads share those: in products, and in sweeps.
    batch: tuple[int, int] = (1, 1)
    sweep_batch: tuple[int, int] | None = None
    #: Whether one image of the operator is the whole volume.
    is_volume = False
    #: Whether filtered back-projection of a volume is the sum of what it gives for each block of rows alone.
    has_separable_rows = False

    def count(self, rows: int) -> int:
        """The slices that a stack of this many rows gives."""
        return rows

    def rows_for(self, slices: Array, *, at_axis: bool = False) -> Array:
        """The rows of the stack that see these slices, or only those that see them `at_axis`."""
        return slices

    def row_of(self, number: int) -> int:
        """One row that stands for a slice."""
        return int(self.rows_for(np.array([number]), at_axis=True)[0])

    def views_for(self, slices: Array) -> Array | None:
        """The views that these slices need. None if that is all."""
        return None

    def rows_kept(self, slices: Array) -> Array:
        """The rows that users get as the sinogram of these slices."""
        return slices

    def sinogram_shape(self, slices: Array, is_stack: bool) -> tuple[int, ...]:
        views, *detectors = self.operator.data_shape
        return views, *([len(slices)] if is_stack else []), *detectors

    def selected(self, slices: Array) -> _Operator:
        """The operator that goes with `rows_kept`."""
        return self.operator

    def reach(self, slices: Array, slab: range, overlap: int) -> Array:
        """The slices to solve for the sake of `slices[own]`, with up to `overlap` more on each side."""
        return slices[max(0, slab.start - overlap) : slab.stop + overlap]

    def part(self, slices: Array, rows: Array | None, extension: str) -> tuple[_Operator, int]:
        """The operator that solves these slices from `rows` (by default `rows_for`), and the slice that it starts at.

        `extension` adds the other slices that those rows see: "none", those "inside" the volume, or "all".
        """
        return self.operator, 0

    def slices_crossed(self) -> float:
        """How many more than the operator's own its rays pass through, above and below together."""
        return 0.0

    def slab_height(self, threads: int, *, sweeps: bool = False) -> int:
        """The fewest slices that keep this many threads at full speed."""
        slices, sharing = (sweeps and self.sweep_batch) or self.batch
        return max(4, slices * -(-threads // sharing))


class VolumeSlicing(Slicing[_Volume]):
    is_volume = True

    @property
    def has_separable_rows(self) -> bool:  # type: ignore[override]
        """Where the views move along the volume, a row's weight depends on where the detector ends."""
        return self.operator.central_row(0) is None

    def count(self, rows: int) -> int:
        return self._slices

    @property
    def _slices(self) -> int:
        return self.operator.image_shape[0]

    def rows_for(self, slices: Array, *, at_axis: bool = False) -> Array:
        shadow = self.operator.shadow(np.array([slices.min() - 0.5, slices.max() + 0.5]), at_axis=at_axis)
        # Filtered back-projection interpolates between two rows.
        spare, rows = 0 if at_axis else 1, self.operator.data_shape[1]
        first = min(max(0, math.ceil(shadow.min() - spare)), rows - 1)
        return np.arange(first, min(max(first + 1, math.ceil(shadow.max() + spare)), rows))

    def row_of(self, number: int) -> int:
        row = self.operator.central_row(number)
        return super().row_of(number) if row is None else min(max(0, row), self.operator.data_shape[1] - 1)

    def views_for(self, slices: Array) -> Array | None:
        views = self.operator.views_seeing(np.array([slices.min() - 0.5, slices.max() + 0.5]))
        return None if views is None or len(views) == self.operator.data_shape[0] else views

    def rows_kept(self, slices: Array) -> Array:
        return np.arange(self.operator.data_shape[1]) if len(slices) == self._slices else self.rows_for(slices)

    def sinogram_shape(self, slices: Array, is_stack: bool) -> tuple[int, ...]:
        views, _, detectors = self.operator.data_shape
        return views, len(self.rows_kept(slices)), detectors

    def selected(self, slices: Array) -> _Volume:
        return self.operator if len(slices) == self._slices else self.part(slices, None, "none")[0]

    def reach(self, slices: Array, slab: range, overlap: int) -> Array:
        slices = slices[slab.start : slab.stop]
        return np.arange(max(0, slices.min() - overlap), min(self._slices, slices.max() + 1 + overlap))

    def part(self, slices: Array, rows: Array | None, extension: str) -> tuple[_Volume, int]:
        rows, first, end = self.rows_for(slices) if rows is None else rows, int(slices.min()), int(slices.max()) + 1
        part = self.operator.window(range(first, end), range(int(rows[0]), int(rows[0]) + len(rows)))
        if extension == "none" or (len(rows) == 1 and self.operator.central_row(first) is None):
            return part, first
        heights = part.heights_seen()
        above, below = (max(0, math.ceil(gap)) for gap in (-heights.min() - 0.5, heights.max() + 0.5 - (end - first)))
        if extension == "inside":
            above, below = min(above, first), min(below, self._slices - end)
        return part.window(range(-above, end - first + below), range(len(rows))), first - above

    def slices_crossed(self) -> float:
        return float(np.ptp(self.operator.heights_seen())) - self._slices

    def slab_height(self, threads: int, *, sweeps: bool = False) -> int:
        return self._slices
