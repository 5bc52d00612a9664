"""Stacks of images that are read a few rows at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._support.sampling import runs_of
from ..._support.types import Array, Box
from . import channels
from .errors import ScanError, reading
from .folding import Folded
from .sources import InMemory, StoredArray

_BATCH_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class Frames:
    """A source seen as [frame, row, column]."""

    source: StoredArray
    #: The source's axis for each of the three; None where it has no such axis.
    axes: tuple[int | None, int | None, int | None]
    #: The frames that belong, in their order; None for all.
    picks: tuple[int, ...] | None = None
    #: Whether the rows, and the columns, are stored in reverse.
    flips: tuple[bool, bool] = (False, False)
    #: Whether it is one number that stands in for frames.
    is_level: bool = False
    #: The rows and the columns that belong, once any flips are undone; None for all.
    crop: Box | None = None

    @classmethod
    def of(cls, source: StoredArray, what: str, *, backwards: bool = False) -> Frames:
        """Two axes are a sinogram. Of four, a short last one is of channels, and otherwise the first is time.

        `backwards` is for an array that is stored with its axes in reverse.
        """
        if source.dtype.kind not in "biuf":
            is_complex = source.dtype.kind == "c" or source.dtype.names == ("real", "imag")
            kind = (
                "complex ones; if it is a matrix, give its right-hand side with --rhs" if is_complex else source.dtype
            )
            raise ScanError(f"{what} must hold real numbers, not {kind}")
        if len(source.shape) == 4 and 0 < source.shape[3] <= channels.MOST and not backwards:
            source = channels.Channels.of(source)
        if len(source.shape) not in (2, 3, 4) or 0 in source.shape:
            expected = "[view, column], [view, row, column], or that with an axis of time or channels"
            raise ScanError(f"{what} has shape {source.shape}; expected {expected}")
        if len(source.shape) == 4:
            source = Folded(source, 3, 2) if backwards else Folded(source)
        axes = (0, 1, 2) if len(source.shape) == 3 else (0, None, 1)
        return cls(source, axes[::-1] if backwards else axes)

    @classmethod
    def level(cls, value: float, like: Frames) -> Frames:
        """One frame that reads the same everywhere."""
        return cls(InMemory(np.broadcast_to(value, (1, *like.shape[1:]))), (0, 1, 2), is_level=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        frames, rows, columns = (1 if axis is None else self.source.shape[axis] for axis in self.axes)
        rows, columns = (end - first for first, end in self.crop or ((0, rows), (0, columns)))
        return frames if self.picks is None else len(self.picks), rows, columns

    @property
    def is_stack(self) -> bool:
        return len(self.source.shape) == 3

    def permuted(self, order: tuple[int, int, int]) -> Frames:
        return replace(self, axes=(self.axes[order[0]], self.axes[order[1]], self.axes[order[2]]))

    def subset(self, frames: Iterable[int]) -> Frames:
        return replace(self, picks=tuple(int(k) if self.picks is None else self.picks[k] for k in frames))

    @property
    def grain(self) -> tuple[int, int]:
        """How many frames, and how many rows, must be read or decompressed to get one."""
        frames, rows = (1 if axis is None else self.source.grain[axis] for axis in self.axes[:2])
        return frames, min(rows, self.shape[1])

    def batches(self, rows: slice) -> Iterator[Array]:
        """Some rows of all the frames, a few frames at a time, so that no piece is decompressed twice."""
        count, each = self.shape[0], (rows.stop - rows.start) * self.shape[2] * self.source.dtype.itemsize
        height = self.grain[0] * max(1, _BATCH_BYTES // (each * self.grain[0]))
        pieces = np.array(self.picks or range(count)) // height
        for frames in np.split(np.arange(count), np.flatnonzero(np.diff(pieces)) + 1):
            yield self.subset(frames).read(rows)

    def read_rows(self, rows: Iterable[int]) -> Array:
        rows = list(rows)
        span = slice(min(rows), max(rows) + 1)
        if len(rows) * self.grain[1] <= span.stop - span.start:
            return np.concatenate([self.read(slice(row, row + 1)) for row in rows], axis=1)
        return np.concatenate([batch[:, np.subtract(rows, span.start)] for batch in self.batches(span)])

    def read(self, rows: slice) -> Array:
        (top, _), (left, right) = self.crop or ((0, 0), (0, self.shape[2]))
        wanted, whole = ((top + rows.start, top + rows.stop), (left, right)), replace(self, crop=None).shape[1:]
        rows, columns = (
            slice(count - end, count - first) if is_flipped else slice(first, end)
            for (first, end), count, is_flipped in zip(wanted, whole, self.flips, strict=True)
        )
        picks = np.arange(self.shape[0]) if self.picks is None else np.array(self.picks)
        runs = runs_of(picks)
        with reading(self.source.files[0] if self.source.files else Path("the array")):
            parts = [self._read((slice(int(run[0]), int(run[-1]) + 1), rows, columns)) for run in runs]
        block = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return block[:, :: -1 if self.flips[0] else 1, :: -1 if self.flips[1] else 1]

    def _read(self, key: tuple[slice, slice, slice]) -> Array:
        present = [axis for axis in self.axes if axis is not None]
        block = self.source.read(tuple(key[self.axes.index(axis)] for axis in range(len(present))))
        return np.expand_dims(block.transpose(present), [k for k, axis in enumerate(self.axes) if axis is None])
