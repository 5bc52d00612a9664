"""An array that the user holds: NumPy's, or one that reads what is sliced from it, as h5py's, Zarr's and Dask's do."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import checks as check
from ..._support.types import Array
from .frames import Frames
from .sources import InMemory, same


def frames_of(array: Any, what: str) -> Frames:
    if hasattr(array, "tocsr"):
        raise TypeError(f"{what} is a sparse matrix; pass that and its data to reconstruct")
    is_lazy = isinstance(getattr(array, "dtype", None), np.dtype) and not isinstance(array, np.ndarray | np.generic)
    if is_lazy and len(array.shape) > 1:
        return Frames.of(Sliced(array), what)
    values = check.numeric(what, check.unmasked(array))
    return Frames.of(InMemory(values[None] if values.ndim == 1 else values), what)


@dataclass(frozen=True, eq=False)
class Sliced:
    array: Any
    files: tuple[Path, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.array.shape))

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.array.dtype
        return dtype

    @property
    def grain(self) -> tuple[int, ...]:
        """Dask lists the size of every chunk along each axis."""
        chunks = getattr(self.array, "chunks", None) or (1,) * len(self.shape)
        return tuple(int(np.max(sizes)) for sizes in chunks)

    def read(self, key: tuple[slice, ...]) -> Array:
        return np.asarray(self.array[key])

    def __reduce__(self) -> tuple[Any, ...]:
        """h5py's datasets cannot be sent to another process, so their place in the file is, or else their values."""
        if not type(self.array).__module__.startswith("h5py"):
            return Sliced, (self.array, self.files)
        from .h5_dataset import Dataset

        if (file := self.array.file).mode != "r" or not Path(file.filename).is_file():
            return InMemory, (self.array[()],)
        return same, (Dataset.of(file, self.array.name),)
