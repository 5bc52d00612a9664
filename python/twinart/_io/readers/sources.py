"""Arrays that stay on disk until some of their rows are needed."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._support.types import Array
from .errors import ScanError, reading

#: A last axis of up to this length is read whole with the one before it.
_SHORT = 8


class StoredArray(Protocol):
    """An array of two axes or more. It holds no open file, so it can be sent to another process."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    @property
    def files(self) -> tuple[Path, ...]: ...
    @property
    def grain(self) -> tuple[int, ...]:
        """For each axis, how many entries must be read or decompressed to get one."""

    def read(self, key: tuple[slice, ...]) -> Array:
        """`key` has a start and a stop for each axis, and no steps."""


def same(source: StoredArray) -> StoredArray:
    """For a source that is pickled as another."""
    return source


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

    @property
    def grain(self) -> tuple[int, ...]:
        return (1,) * self.array.ndim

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

    @property
    def grain(self) -> tuple[int, ...]:
        return (*(count if self.member else 1 for count in self.shape[:-1]), self.shape[-1])

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.path.open("rb") if self.member is None else zipfile.ZipFile(self.path) as file:
            yield file.open(self.member or "") if isinstance(file, zipfile.ZipFile) else file

    def pages(self) -> Iterator[Array]:
        """Along the first axis, in one pass."""
        with self._open() as file:
            file.seek(self.offset)
            for _ in range(self.shape[0]):
                data = file.read(math.prod(self.shape[1:]) * self.dtype.itemsize)
                yield np.frombuffer(data, self.dtype).reshape(self.shape[1:])

    def read(self, key: tuple[slice, ...]) -> Array:
        # Runs along this axis are read with all that follows it, which may be columns and their channels.
        axis = len(key) - (3 if len(key) > 2 and self.shape[-1] <= _SHORT else 2)
        pages, rows, within = key[:axis], key[axis], (slice(None), *key[axis + 1 :])
        shape, steps = (rows.stop - rows.start, *self.shape[axis + 1 :]), np.cumprod(self.shape[:0:-1])[::-1].tolist()
        block = np.empty([len(range(count)[span]) for count, span in zip(self.shape, key, strict=True)], self.dtype)
        starts = product(
            *(range(span.start * step, span.stop * step, step) for span, step in zip(pages, steps, strict=False))
        )
        with self._open() as file:
            for start, values in zip(
                starts, block.reshape(math.prod(block.shape[:axis]), *block.shape[axis:]), strict=True
            ):
                file.seek(self.offset + (sum(start) + rows.start * steps[axis]) * self.dtype.itemsize)
                lines = values if values.shape == shape else np.empty(shape, self.dtype)
                if file.readinto(lines.view(np.uint8).data) < lines.nbytes:
                    raise ScanError(f"{self.path} is truncated")
                if lines is not values:
                    values[:] = lines[within]
        return block


@dataclass(frozen=True, eq=False)
class Derived:
    """A source that is made from another, and is like that unless it says otherwise."""

    stored: StoredArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    @property
    def files(self) -> tuple[Path, ...]:
        return self.stored.files

    @property
    def grain(self) -> tuple[int, ...]:
        return self.stored.grain


@dataclass(frozen=True)
class Calibrated(Derived):
    """Stored numbers that stand for `offset + gain · number`."""

    offset: float
    gain: float

    @property
    def dtype(self) -> np.dtype[Any]:
        whole = (
            self.stored.dtype.kind in "iu"
            and self.stored.dtype.itemsize < 4
            and abs(self.gain) == 1
            and self.offset % 1 == 0
        )
        return np.dtype(np.int32 if whole else np.float64)

    def read(self, key: tuple[slice, ...]) -> Array:
        return (self.offset + self.gain * self.stored.read(key).astype(np.float64)).astype(self.dtype)


@dataclass(frozen=True)
class FramesLast(Derived):
    """An array [row, column, frame] as [frame, row, column]."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[2], *self.stored.shape[:2]

    @property
    def grain(self) -> tuple[int, ...]:
        return self.stored.grain[2], *self.stored.grain[:2]

    def read(self, key: tuple[slice, ...]) -> Array:
        return self.stored.read((*key[1:], key[0])).transpose(2, 0, 1)


class Joined:
    """The frames of several sources, one after another. A source of two axes is one frame."""

    def __init__(self, parts: Sequence[StoredArray]) -> None:
        for part in parts:
            if part.shape[-2:] != parts[0].shape[-2:]:
                raise ScanError(
                    f"{part.files[0]} has frames of shape {part.shape[-2:]}, and {parts[0].files[0]} of "
                    f"{parts[0].shape[-2:]}"
                )
        self._parts, self._starts = parts, np.cumsum([0, *(math.prod(part.shape[:-2]) for part in parts)])
        self.shape = int(self._starts[-1]), *parts[0].shape[-2:]
        self.dtype = np.result_type(*{part.dtype.newbyteorder("=") for part in parts})
        self.files = tuple(dict.fromkeys(file for part in parts for file in part.files))
        self.grain = tuple(np.max([(1, *part.grain)[-3:] for part in parts], axis=0).tolist())

    def read(self, key: tuple[slice, ...]) -> Array:
        block, (first, end) = (
            np.empty([span.stop - span.start for span in key], self.dtype),
            (key[0].start, key[0].stop),
        )
        for place in range(np.searchsorted(self._starts, first, "right") - 1, np.searchsorted(self._starts, end)):
            part, (start, stop) = self._parts[place], self._starts[place : place + 2].tolist()
            low, high = max(start, first), min(stop, end)
            with reading(part.files[0]):
                within = (slice(low - start, high - start), *key[1:])
                block[low - first : high - first] = part.read(within[-len(part.shape) :])
        return block
