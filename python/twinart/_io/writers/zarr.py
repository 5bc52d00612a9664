"""A Zarr array with a chunk for each slice, so that any process can write its own slices in place."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import import_extra
from ..._support.files import sync
from ..._support.types import Array


def create(path: Path, shape: tuple[int, ...], is_stack: bool, dtype: str) -> None:
    """Slices that are not yet written read as NaN."""
    chunks = (1, *shape[1:]) if is_stack else shape
    import_extra("zarr", "zarr").create_array(
        str(path), shape=shape, chunks=chunks, dtype=dtype, fill_value=np.nan, zarr_format=3
    )


def put(path: Path, start: int, images: Array) -> None:
    array = _open(path)
    if array.ndim == images.ndim:
        array[start : start + len(images)] = images
    else:
        array[...] = images[0]
    for index in range(start, start + len(images)):
        for chunk in (path / "c" / str(index)).rglob("0"):
            if chunk.is_file():
                sync(chunk)


def describe(path: Path, metadata: dict[str, Any]) -> None:
    _open(path).update_attributes(metadata)


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _open(path: Path) -> Any:
    return import_extra("zarr", "zarr").open_array(str(path), mode="r+")
