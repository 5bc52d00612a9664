"""Frames that are streams of an OLE container. Their sectors are looked up once, so rows can be read alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.types import Array
from .errors import ScanError
from .sources import InMemory, StoredArray


def source_of(file: Any, path: Path, names: list[str], shape: tuple[int, ...], dtype: np.dtype[Any]) -> StoredArray:
    """From an open `OleFileIO`, and streams that each hold a frame of this shape."""
    size = math.prod(shape) * dtype.itemsize
    if size < file.minisectorcutoff:  # Short streams share sectors.
        frames = [np.frombuffer(file.openstream(name).read(size), dtype).reshape(shape) for name in names]
        return InMemory(np.stack(frames), (path,))
    following = np.asarray(file.fat, np.int64)
    jumps = np.flatnonzero(following != np.arange(1, len(following) + 1))
    length, runs = path.stat().st_size, []
    for name in names:
        entry = file.root
        for part in name.lower().split("/"):
            entry = entry.kids_dict[part]
        sector, done, chain = entry.isectStart, 0, []
        while done < size:
            if not len(jumps) or sector > jumps[-1]:
                raise ScanError(f"{path} is truncated or corrupt: its stream {name} ends early")
            last = int(jumps[np.searchsorted(jumps, sector)])
            # The header takes the place of one sector.
            start, count = (sector + 1) * file.sectorsize, min((last + 1 - sector) * file.sectorsize, size - done)
            if start + count > length:
                raise ScanError(f"{path} is truncated: its stream {name} ends past the end of the file")
            chain.append((done, done + count, start))
            sector, done = int(following[last]), done + count
        runs.append(np.array(chain))
    return Streams(path, tuple(runs), (len(names), *shape), dtype)


@dataclass(frozen=True, eq=False)
class Streams:
    path: Path
    #: For each frame, its runs of sectors: their first and their end byte in the frame, and their place in the file.
    runs: tuple[Array, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def grain(self) -> tuple[int, ...]:
        return 1, 1, self.shape[2]

    def read(self, key: tuple[slice, ...]) -> Array:
        frames, rows, columns = key
        block = np.empty((frames.stop - frames.start, rows.stop - rows.start, self.shape[2]), self.dtype)
        low, high = (row * self.shape[2] * self.dtype.itemsize for row in (rows.start, rows.stop))
        with self.path.open("rb") as file:
            for values, runs in zip(block.reshape(len(block), -1).view(np.uint8), self.runs[frames], strict=True):
                for first, end, place in runs[(runs[:, 1] > low) & (runs[:, 0] < high)].tolist():
                    file.seek(place + max(0, low - first))
                    part = values[max(first, low) - low : min(end, high) - low]
                    if file.readinto(part.data) < len(part):
                        raise ScanError(f"{self.path} has become shorter since the scan was opened")
        return block[..., columns]
