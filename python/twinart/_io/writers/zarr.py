"""A Zarr array with a chunk for each slice, so that any process can write its own slices in place."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import import_extra
from ..._support.files import sync
from ..._support.types import Array
from .volume import Volume


def create(path: Path, shape: tuple[int, ...], is_stack: bool, dtype: str) -> None:
    """Slices that are not yet written read as NaN."""
    chunks = (1, *shape[1:]) if is_stack else shape
    chunks = (1, 1, *shape[2:]) if len(shape) == 4 else chunks
    import_extra("zarr", "zarr").create_array(
        str(path), shape=shape, chunks=chunks, dtype=dtype, fill_value=np.nan if "float" in dtype else 0, zarr_format=3
    )


def put(path: Path, start: int, slab: Array) -> None:
    array = _open(path)
    if array.ndim == slab.ndim:
        array[start : start + len(slab)] = slab
    else:
        array[...] = slab[0]
    for index in range(start, start + len(slab)):
        for chunk in (path / "c" / str(index)).rglob("0"):
            if chunk.is_file():
                sync(chunk)


def write(path: Path, volume: Volume) -> None:
    """For slices that could not be put in place as they came."""
    create(path, volume.shape, len(volume.shape) > 2, volume.dtype.name)
    array = _open(path)
    for index, image in volume.indexed_slices():
        array[index] = image
    describe(path, volume.metadata)


def images(path: Path, is_stack: bool) -> Iterator[Array]:
    array = _open(path)
    return (array[index] for index in (range(array.shape[0]) if is_stack else [...]))


def describe(path: Path, metadata: dict[str, Any]) -> None:
    _open(path).update_attributes(metadata)


def _open(path: Path) -> Any:
    return import_extra("zarr", "zarr").open_array(str(path), mode="r+")
