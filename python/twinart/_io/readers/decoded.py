"""Decoding each frame once.

Opening a scan reads a few rows of every frame, many times over. Where a frame must be decoded whole for that, it is
kept: in memory if the scan is small, and otherwise in a temporary file with no name, which no crash can leave behind.
"""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.activity import tick
from ..._support.checks import thread_count
from ..._support.sampling import runs_of
from ..._support.types import Array
from .frames import Frames
from .sources import Contiguous, StoredArray, same

#: In bytes: the most that is kept in memory, and that a thread decodes at a time unless the file's pieces are larger.
_IN_MEMORY, _BATCH = 2**25, 2**23
_LARGEST_PIECE = 2**28
#: Frames are kept if reading one row decodes this share of them.
_WASTEFUL = 1 / 32


def decoded_once(frames: Frames) -> Frames:
    """The same frames. They are left as they are if a row is cheap to read, or if there is no room to keep them."""
    source = frames.source
    if not frames.is_stack or frames.axes[0] != 0 or frames.grain[1] <= max(1, _WASTEFUL * frames.shape[1]):
        return frames
    size = math.prod(source.shape) * source.dtype.itemsize
    try:
        is_stream = isinstance(source, Contiguous) and source.member is not None
        fits = is_stream or size * min(1, source.grain[0] / source.shape[0]) <= _LARGEST_PIECE
        if size <= _IN_MEMORY or (fits and size <= shutil.disk_usage(tempfile.gettempdir()).free / 2):
            return replace(frames, source=Decoded(source, by_columns=frames.axes[1] == 2))
    except OSError:
        pass
    return frames


class Decoded:
    """A source [frame, row, column] whose frames are kept as they are first read. It is pickled as the source alone."""

    def __init__(self, source: StoredArray, *, by_columns: bool) -> None:
        self.shape, self.dtype, self.files = source.shape, source.dtype.newbyteorder("="), source.files
        self._source, self._order = source, (0, 2, 1) if by_columns else (0, 1, 2)
        self._stored = tuple(self.shape[axis] for axis in self._order)
        self._line_bytes = self._stored[2] * self.dtype.itemsize
        is_small = math.prod(self.shape) * self.dtype.itemsize <= _IN_MEMORY
        self._store = _Memory(math.prod(self._stored[:2]) * self._line_bytes) if is_small else _File()
        self._is_kept, self._has_room, self._lock = np.zeros(self.shape[0], bool), True, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return same, (self._source,)

    @property
    def grain(self) -> tuple[int, ...]:
        return tuple((1, 1, self._stored[2])[axis] for axis in self._order) if self._has_room else self._source.grain

    def read(self, key: tuple[slice, ...]) -> Array:
        frames, lines, along = (key[axis] for axis in self._order)
        with self._lock:
            self._keep(frames)
        if not self._has_room:
            return self._source.read(key)
        block = np.empty((frames.stop - frames.start, lines.stop - lines.start, self._stored[2]), self.dtype)
        for frame, values in enumerate(block, frames.start):
            self._store.read((frame * self._stored[1] + lines.start) * self._line_bytes, values)
        return block[..., along].transpose(self._order)

    def _keep(self, frames: slice) -> None:
        if not self._has_room or self._is_kept[frames].all():
            return
        for first, block in self._missing(frames):
            try:
                self._store.write(first * self._stored[1] * self._line_bytes, block)
            except OSError:
                self._has_room, self._store = False, _Memory(0)
                return
            self._is_kept[first : first + len(block)] = True
            tick("decoding")

    def _missing(self, frames: slice) -> Iterator[tuple[int, Array]]:
        """Blocks that hold those of these frames that are not yet kept, each with its first frame."""
        source, (count, rows, columns), threads = self._source, self.shape, thread_count(None)

        def arranged(block: Array) -> Array:
            return np.ascontiguousarray(block.transpose(self._order), self.dtype)

        if isinstance(source, Contiguous) and source.member is not None:
            yield from enumerate(arranged(page[None]) for page in source.pages())
            return
        piece = source.grain[0]
        pieces = np.unique((frames.start + np.flatnonzero(~self._is_kept[frames])) // piece)
        most = max(1, min(_BATCH // (piece * self._stored[1] * self._line_bytes), len(pieces) // threads))
        runs = runs_of(pieces)
        batches = [
            slice(int(run[k]) * piece, min(int(run[k : k + most][-1] + 1) * piece, count))
            for run in runs
            for k in range(0, len(run), most)
        ]
        with ThreadPoolExecutor(threads) as pool:
            for some in (batches[k : k + 2 * threads] for k in range(0, len(batches), 2 * threads)):
                blocks = pool.map(lambda batch: arranged(source.read((batch, slice(0, rows), slice(0, columns)))), some)
                yield from zip((batch.start for batch in some), blocks, strict=True)


def _bytes_of(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


class _Memory:
    def __init__(self, size: int) -> None:
        self._bytes = np.empty(size, np.uint8)

    def write(self, offset: int, values: Array) -> None:
        self._bytes[offset : offset + values.nbytes] = _bytes_of(values)

    def read(self, offset: int, values: Array) -> None:
        _bytes_of(values)[:] = self._bytes[offset : offset + values.nbytes]


class _File:
    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(buffering=0), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, values: Array) -> None:
        left = _bytes_of(values).data
        with self._lock:
            self._file.seek(offset)
            while len(left):
                left = left[self._file.write(left) :]

    def read(self, offset: int, values: Array) -> None:
        # Forked processes share the file's position, so none is used where there are forks.
        if hasattr(os, "preadv"):
            os.preadv(self._file.fileno(), [_bytes_of(values).data], offset)
            return
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(_bytes_of(values).data)
