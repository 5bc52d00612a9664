"""A cone's stack that is too large to hold, and is read a few rows at a time whenever it is needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._support.ahead import one_ahead
from .._support.types import Array


@dataclass(frozen=True)
class RowBlocks:
    """Back-projection is a sum over the detector's rows, so they can pass through a part of the volume in turn."""

    #: [view, row, column].
    shape: tuple[int, int, int]
    #: Rows in a block.
    height: int
    #: Gives some rows. They may have gaps, which are NaN.
    read: Callable[[range], Array]
    #: Gives a block without its gaps.
    fill: Callable[[Array], Array]
    dtype: np.dtype[Any]
    ndim = 3

    def __iter__(self) -> Iterator[tuple[range, Array]]:
        rows = range(self.shape[1])
        return one_ahead(self.read, [rows[first : first + self.height] for first in rows[:: self.height]])

    def __getitem__(self, views: Array) -> RowBlocks:
        return self.changed(lambda block: block[views])

    def changed(self, change: Callable[[Array], Array]) -> RowBlocks:
        """By something that treats each row by itself."""
        empty = change(np.zeros((self.shape[0], 0, self.shape[2]), self.dtype))
        shape = len(empty), self.shape[1], empty.shape[2]
        return replace(self, shape=shape, read=lambda rows: change(self.read(rows)), dtype=empty.dtype)

    def row(self, number: int) -> Array:
        """As a stack with no gaps."""
        return self.fill(self.read(range(number, number + 1)))


Stack: TypeAlias = Array | RowBlocks
