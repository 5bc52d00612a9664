"""Arrays that stay on disk until some of their rows are needed."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._support.types import Array
from .errors import ScanError


class Source(Protocol):
    """An array of two or three axes. It holds no open file, so it can be sent to another process."""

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


def same(source: Source) -> Source:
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
        pages, rows, columns = (slice(0, 1), *key)[-3:]
        height, width = self.shape[-2:]
        shape = rows.stop - rows.start, width
        block = np.empty((pages.stop - pages.start, shape[0], len(range(width)[columns])), self.dtype)
        with self._open() as file:
            for page, values in enumerate(block, pages.start):
                file.seek(self.offset + (page * height + rows.start) * width * self.dtype.itemsize)
                lines = values if values.shape == shape else np.empty(shape, self.dtype)
                if file.readinto(lines.view(np.uint8).data) < lines.nbytes:
                    raise ScanError(f"{self.path} is truncated")
                if lines is not values:
                    values[:] = lines[:, columns]
        return block if len(key) == 3 else block[0]


@dataclass(frozen=True)
class Calibrated:
    """Stored numbers that stand for `offset + gain · number`."""

    stored: Source
    offset: float
    gain: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        whole = (
            self.stored.dtype.kind in "iu"
            and self.stored.dtype.itemsize < 4
            and abs(self.gain) == 1
            and self.offset % 1 == 0
        )
        return np.dtype(np.int32 if whole else np.float64)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.stored.files

    @property
    def grain(self) -> tuple[int, ...]:
        return self.stored.grain

    def read(self, key: tuple[slice, ...]) -> Array:
        return (self.offset + self.gain * self.stored.read(key).astype(np.float64)).astype(self.dtype)


@dataclass(frozen=True)
class FirstChannel:
    """A picture [row, column, channel] without its last axis."""

    picture: Source

    @property
    def shape(self) -> tuple[int, ...]:
        return self.picture.shape[:-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.picture.dtype

    @property
    def files(self) -> tuple[Path, ...]:
        return self.picture.files

    @property
    def grain(self) -> tuple[int, ...]:
        return self.picture.grain[:-1]

    def read(self, key: tuple[slice, ...]) -> Array:
        return self.picture.read((*key, slice(0, 1)))[..., 0]


def grey(picture: Array, path: Path, rounding: int = 0) -> Array:
    """From [row, column, channel], whose colours must be equal up to `rounding`. Transparency is ignored."""
    colours = picture[..., : 3 if picture.shape[2] > 2 else 1]
    some = np.moveaxis(colours[:: max(1, len(colours) // 128)], 2, 0).astype(np.float32, order="C")
    if np.ptp(some, axis=0).max() > rounding:
        raise ScanError(f"{path} is a colour image whose channels differ; a scan has one value per pixel")
    return colours[..., colours.shape[2] // 2]
