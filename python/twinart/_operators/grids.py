"""The same rays on another grid of pixels, which planning asks for. An operator works without overriding any of it."""

from __future__ import annotations

from typing import Any, Self

from .._support.types import Array


class Regriddable:
    image_shape: tuple[int, ...]

    def shaped(self, shape: tuple[int, ...]) -> Self:
        """With its pixels on a grid of this shape."""
        if shape != self.image_shape:
            raise ValueError(f"shape is for a matrix; this geometry's image is {self.image_shape}, not {shape}")
        return self

    def for_transposed_frames(self) -> Self | None:
        """The same rays with rows and columns swapped, if the object moves from row to row. Tuning, padding and the
        cutting of volumes all take it to move along the rows."""
        return None

    def margin(self, sample: Array, threads: int, *, always: bool, as_released: bool = False) -> int:
        """The pixels to add on each side of the grid, so that it holds the object of this stack."""
        return int(always)

    def widened(self, margin: int, *, extend: bool, keep_grid: bool = False) -> tuple[Self, tuple[int, int]]:
        """With `margin` more pixels on each side; and the columns added at each end, if asked to `extend` them.

        With `keep_grid`, only the columns are added.
        """
        if margin:
            raise ValueError("padding needs a geometry, such as a ParallelBeam, not a matrix")
        return self, (0, 0)

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        """The same problem with images about this many pixels wide, if they are wider."""
        return self, stack

    def plane(self, stack: Array) -> tuple[Any, Array] | None:
        """The two-dimensional beam that some rows of a stack follow, and those rows. None if there is none."""
        return None
