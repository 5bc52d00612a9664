"""What gives line integrals a few rows at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from .._support.memory import require_memory
from .._support.sampling import runs_of
from .._support.types import Array


class Slices(Protocol):
    """Line integrals [view, slice, column], made on demand. A slice never depends on those read with it."""

    @property
    def shape(self) -> tuple[int, int, int]: ...
    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        """Some slices, and the number of values in them that had to be repaired."""

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        """One that is quicker to read these slices from, by files in `folder` or else by memory, of `room` bytes."""

    def of_views(self, views: Array) -> Slices:
        """One that reads only the views of these rising numbers. What it corrects by other views, it does by these."""

    def holding(self, rows: Array) -> Slices:
        """One that is quicker to read these rows from, as each frame is decompressed once for them all."""


class Given:
    """A stack in memory. It may hold only some `rows` of a source of this `height`, which are then all that is read."""

    def __init__(self, stack: Array, files: tuple[Path, ...] = (), rows: Array | None = None, height: int = 0) -> None:
        self._stack, self._rows, self.files = stack, rows, files
        self.shape = (stack.shape[0], height or stack.shape[1], stack.shape[2])

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        if self._rows is None:
            return self._stack[:, start:stop], 0
        places = {row: place for place, row in enumerate(self._rows.tolist())}
        return self._stack[:, [places[row] for row in range(start, stop)]], 0

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        return self

    def holding(self, rows: Array) -> Slices:
        return self

    def of_views(self, views: Array) -> Slices:
        is_run = views[-1] - views[0] == len(views) - 1
        stack = self._stack[slice(views[0], views[-1] + 1) if is_run else views]
        return Given(stack, self.files, self._rows, self.shape[1])


class Transposed:
    """A source with its rows and columns swapped. Each row then needs all of the source's, which are read once."""

    def __init__(self, source: Slices) -> None:
        self._source, self.files = source, source.files
        self.shape = (source.shape[0], source.shape[2], source.shape[1])
        self._whole: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Transposed, (self._source,)

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        if self._whole is None:
            require_memory("the frames of a turned detector", 4 * math.prod(self.shape))
            self._whole = self._source.read(0, self._source.shape[1], threads)[0].swapaxes(1, 2)
        return np.ascontiguousarray(self._whole[:, start:stop]), 0

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        return self

    def holding(self, rows: Array) -> Slices:
        return self

    def of_views(self, views: Array) -> Slices:
        return (
            Transposed(self._source.of_views(views))
            if self._whole is None
            else Given(self._whole, self.files).of_views(views)
        )


class Remembered:
    """A source whose rows are read once, and then kept in memory."""

    def __init__(self, source: Slices) -> None:
        self._source, self._rows = source, dict[int, Array]()
        self._subsets: dict[bytes, Remembered] = {}
        self.shape, self.files = source.shape, source.files

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        missing = np.setdiff1d(np.arange(start, stop), list(self._rows))
        for run in runs_of(missing) if len(missing) else ():
            stack = self._source.read(int(run[0]), int(run[-1]) + 1, threads)[0]
            self._rows |= dict(zip(run.tolist(), stack.swapaxes(0, 1), strict=True))
        return np.stack([self._rows[row] for row in range(start, stop)], axis=1), 0

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Slices:
        return self

    def holding(self, rows: Array) -> Slices:
        return self

    def of_views(self, views: Array) -> Slices:
        if (key := views.tobytes()) not in self._subsets:
            self._subsets[key] = Remembered(self._source.of_views(views))
        return self._subsets[key]


@dataclass(frozen=True, eq=False)
class Derived:
    """Line integrals that are made from a source's, and have its shape and its files."""

    source: Slices

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.shape

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files


@dataclass(frozen=True)
class RowByRow(Derived):
    """What stays of a source whose rows are each changed by themselves. A subclass has the `read`."""

    def unpacked(self, start: int, stop: int, folder: Path | None, room: float) -> Self:
        return replace(self, source=self.source.unpacked(start, stop, folder, room))

    def of_views(self, views: Array) -> Self:
        return replace(self, source=self.source.of_views(views))

    def holding(self, rows: Array) -> Self:
        return replace(self, source=self.source.holding(rows))


@dataclass(frozen=True, eq=False)
class Viewed(RowByRow):
    """Some views of a source, in any order. They are corrected as they are among all."""

    views: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.views), *self.source.shape[1:]

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        stack, repaired = self.source.read(start, stop, threads)
        return stack[self.views], repaired

    def of_views(self, views: Array) -> Viewed:
        kept, places = np.unique(self.views[views], return_inverse=True)
        return Viewed(self.source.of_views(kept), places)
