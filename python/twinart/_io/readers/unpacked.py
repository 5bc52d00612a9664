"""A plain copy of frames that are compressed as whole pictures.

Each slab needs a few rows of every frame, and would otherwise decompress them all again.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.types import Array
from .frames import Frames
from .sources import Contiguous, InMemory, StoredArray

#: With no more rows than this in a piece, a slab wastes little.
_FINE = 8


def copy_size(frames: Frames, rows: slice) -> int:
    """In bytes; 0 if a copy of these rows would save nothing."""
    (views, _, detectors), count = frames.shape, rows.stop - rows.start
    return int(views * count * detectors * frames.source.dtype.itemsize) if frames.grain[1] > _FINE and count > 1 else 0


def unpack(frames: Frames, rows: slice, path: Path | None) -> Frames:
    """Frames that serve for these rows, from a new file, or else from memory."""
    if path is None:
        return hold(frames, np.arange(rows.start, rows.stop))
    shape, dtype = (frames.shape[0], rows.stop - rows.start, frames.shape[2]), frames.source.dtype
    with path.open("wb") as file:
        file.writelines(np.ascontiguousarray(batch, dtype).data for batch in frames.batches(rows))
    return _standing_for(frames, Contiguous(path, 0, shape, dtype), np.arange(rows.start, rows.stop))


def hold(frames: Frames, rows: Array) -> Frames:
    """Frames that serve for some rising rows from memory, however far apart those are."""
    return _standing_for(frames, InMemory(frames.read_rows(rows.tolist())), rows)


def _standing_for(frames: Frames, copy: StoredArray, rows: Array) -> Frames:
    return Frames(_Rows(frames, copy, rows, frames.shape, frames.source.dtype, frames.source.files), (0, 1, 2))


@dataclass(frozen=True, eq=False)
class _Rows:
    """The `original`, whose `rows` come from a `copy`."""

    original: Frames
    copy: StoredArray
    rows: Array
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    files: tuple[Path, ...]
    grain: tuple[int, ...] = (1, 1, 1)

    def read(self, key: tuple[slice, ...]) -> Array:
        first, end = np.searchsorted(self.rows, [key[1].start, key[1].stop]).tolist()
        if end - first < key[1].stop - key[1].start:
            return self.original.subset(range(key[0].start, key[0].stop)).read(key[1])[..., key[2]]
        return self.copy.read((key[0], slice(first, end), key[2]))
