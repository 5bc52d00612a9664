"""Where finished slabs are kept until the output is whole. docs/volumes.md describes the files."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._io.writers import zarr
from .._support.files import atomic, write_through
from .._support.types import Array


@dataclass(frozen=True)
class Slabs:
    """Each goes into a Zarr array, to its place in the output file, or else into a file of its own."""

    folder: Path
    #: Of the output, with an axis of slices.
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_zarr: bool
    #: Where the voxels start in `store`, if new slabs go there.
    offset: int | None = None

    @property
    def store(self) -> Path:
        """The output while it is being made."""
        return self.folder / "unfinished"

    def keep(self, start: int, images: Array, outcome: dict[str, Any]) -> int:
        """Returns the slab's height."""
        if self.is_zarr:
            zarr.put(self.store, start, images)
        elif self.offset is None:
            with atomic(self._path(start, ".slab")) as temporary, temporary.open("wb") as file:
                np.save(file, images)
        else:
            values = np.ascontiguousarray(images, self.dtype).reshape(-1).view(np.uint8)
            write_through(self.store, self.offset + start * self._slice_bytes, values.data)
        with atomic(self._path(start, ".done")) as temporary:
            temporary.write_text(json.dumps(outcome | {"offset": self.offset}))
        return len(images)

    def outcome(self, start: int) -> dict[str, Any]:
        return dict(json.loads(self._path(start, ".done").read_text()))

    def is_done(self, start: int) -> bool:
        if not self._path(start, ".done").exists():
            return False
        if (offset := (outcome := self.outcome(start)).get("offset")) is None:
            return self.is_zarr or self._path(start, ".slab").exists()
        end = offset + (start + len(outcome["iterations"])) * self._slice_bytes
        return self.store.is_file() and bool(self.store.stat().st_size >= end)

    def found_in_place(self, starts: Sequence[int]) -> Slabs:
        """With the offset of the slabs that an earlier run has put in place. Those that were lost are forgotten."""
        for start in (start for start in starts if not self.is_done(start)):
            self._path(start, ".done").unlink(missing_ok=True)
        offsets = (self.outcome(start).get("offset") for start in starts if self.is_done(start))
        return replace(self, offset=next(filter(None, offsets), None))

    def gather(self, starts: Sequence[int]) -> None:
        """Moves those that are files of their own into place."""
        for start in (start for start in starts if self.outcome(start).get("offset") is None):
            self.keep(start, np.load(self._path(start, ".slab")), self.outcome(start))
            self._path(start, ".slab").unlink()

    def images(self, start: int) -> Iterator[Array]:
        if (offset := (outcome := self.outcome(start)).get("offset")) is None:
            yield from map(np.array, np.load(self._path(start, ".slab"), mmap_mode="r"))
            return
        for number in range(start, start + len(outcome["iterations"])):
            place = offset + number * self._slice_bytes
            yield np.fromfile(self.store, self.dtype, math.prod(self.shape[1:]), offset=place).reshape(self.shape[1:])

    @property
    def _slice_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def _path(self, start: int, ending: str) -> Path:
        return self.folder / f"{start:07}{ending}"
