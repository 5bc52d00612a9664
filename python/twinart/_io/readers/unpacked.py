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
from .sources import Contiguous, InMemory, Source

#: With no more rows than this in a piece, a slab wastes little.
_FINE = 8


def copy_size(frames: Frames, rows: slice) -> int:
    """In bytes; 0 if a copy of these rows would save nothing."""
    (views, _, detectors), count = frames.shape, rows.stop - rows.start
    return int(views * count * detectors * frames.source.dtype.itemsize) if frames.grain[1] > _FINE and count > 1 else 0


def unpack(frames: Frames, rows: slice, path: Path | None) -> Frames:
    """Frames that serve for these rows, from a new file, or else from memory."""
    shape, dtype = (frames.shape[0], rows.stop - rows.start, frames.shape[2]), frames.source.dtype
    copy: Source
    if path is None:
        copy = InMemory(np.concatenate(list(frames.batches(rows))))
    else:
        with path.open("wb") as file:
            file.writelines(np.ascontiguousarray(batch, dtype).data for batch in frames.batches(rows))
        copy = Contiguous(path, 0, shape, dtype)
    return Frames(_Rows(copy, rows.start, frames.shape, dtype, frames.source.files), (0, 1, 2))


@dataclass(frozen=True)
class _Rows:
    """A source of which only the rows from `first` on are there."""

    copy: Source
    first: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    files: tuple[Path, ...]
    grain: tuple[int, ...] = (1, 1, 1)

    def read(self, key: tuple[slice, ...]) -> Array:
        return self.copy.read((key[0], slice(key[1].start - self.first, key[1].stop - self.first), key[2]))
