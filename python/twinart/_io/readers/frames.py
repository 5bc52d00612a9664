"""Stacks of images that are read a few rows at a time."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading


class Source(Protocol):
    """An array of two or three axes. It holds no open file, so it can be sent to another process."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, key: tuple[slice, ...]) -> Array:
        """`key` has a start and a stop for each axis, and no steps."""


@dataclass(frozen=True)
class InMemory:
    array: Array
    files: tuple[Path, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def read(self, key: tuple[slice, ...]) -> Array:
        return self.array[key]


@dataclass(frozen=True)
class Contiguous:
    """An array in C order at some offset of a file, or of a compressed member of a zip file."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    member: str | None = None

    def __post_init__(self) -> None:
        end = self.offset + math.prod(self.shape) * self.dtype.itemsize
        if self.member is None and (size := self.path.stat().st_size) < end:
            raise ScanError(f"{self.path} is truncated: it has {size} bytes, and its data needs {end}")

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") if self.member is None else zipfile.ZipFile(self.path) as file:
            yield file.open(self.member or "") if isinstance(file, zipfile.ZipFile) else file

    def read(self, key: tuple[slice, ...]) -> Array:
        pages, rows, columns = (slice(0, 1), *key)[-3:]
        height, width = self.shape[-2:]
        parts = []
        with self._open() as file:
            for page in range(pages.start, pages.stop):
                file.seek(self.offset + (page * height + rows.start) * width * self.dtype.itemsize)
                data = file.read((rows.stop - rows.start) * width * self.dtype.itemsize)
                parts.append(np.frombuffer(data, self.dtype).reshape(rows.stop - rows.start, width)[:, columns].copy())
        return np.stack(parts) if len(key) == 3 else parts[0]


@dataclass(frozen=True, eq=False)
class Frames:
    """A source seen as [frame, row, column]."""

    source: Source
    #: The source's axis for each of the three; None where it has no such axis.
    axes: tuple[int | None, int | None, int | None]
    #: The frames that belong, rising; None for all.
    picks: tuple[int, ...] | None = None

    @classmethod
    def of(cls, source: Source, what: str, *, backwards: bool = False) -> Frames:
        """Two axes are a sinogram. `backwards` is for an array that is stored with its axes in reverse."""
        if source.dtype.kind not in "biuf":
            raise ScanError(f"{what} must hold real numbers, not {source.dtype}")
        if len(source.shape) not in (2, 3) or 0 in source.shape:
            raise ScanError(f"{what} has shape {source.shape}; expected [view, detector] or [view, slice, detector]")
        axes = (0, 1, 2) if len(source.shape) == 3 else (0, None, 1)
        return cls(source, axes[::-1] if backwards else axes)

    @property
    def shape(self) -> tuple[int, int, int]:
        frames, rows, columns = (1 if axis is None else self.source.shape[axis] for axis in self.axes)
        return frames if self.picks is None else len(self.picks), rows, columns

    @property
    def is_stack(self) -> bool:
        return len(self.source.shape) == 3

    def permuted(self, order: tuple[int, int, int]) -> Frames:
        return replace(self, axes=(self.axes[order[0]], self.axes[order[1]], self.axes[order[2]]))

    def read(self, rows: slice) -> Array:
        picks = np.arange(self.shape[0]) if self.picks is None else np.array(self.picks)
        runs = np.split(picks, np.flatnonzero(np.diff(picks) != 1) + 1)
        with reading(self.source.files[0] if self.source.files else Path("the array")):
            parts = [self._read((slice(int(run[0]), int(run[-1]) + 1), rows, slice(0, self.shape[2]))) for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _read(self, key: tuple[slice, slice, slice]) -> Array:
        present = [axis for axis in self.axes if axis is not None]
        block = self.source.read(tuple(key[self.axes.index(axis)] for axis in range(len(present))))
        return np.expand_dims(block.transpose(present), [k for k, axis in enumerate(self.axes) if axis is None])
