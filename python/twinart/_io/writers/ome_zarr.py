"""OME-Zarr 0.4, with a pyramid whose levels are each half as fine along every axis that is not down to one."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.extras import import_extra
from ..._support.types import Array
from .volume import Volume

_CHUNK = (16, 256, 256)
#: The coarsest level is no larger along any axis.
_SMALLEST = 64
_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer", "nm": "nanometer"}


def write(path: Path, volume: Volume) -> None:
    group, axes = import_extra("zarr", "zarr").open_group(str(path), mode="w", zarr_format=2), len(volume.shape)
    shape, factors = np.array((1, *volume.shape)[-3:]), np.ones(3)
    slices, levels = volume.slices, list[dict[str, Any]]()
    while True:
        array = group.create_array(
            str(len(levels)),
            shape=tuple(shape[-axes:].tolist()),
            chunks=tuple(np.minimum(_CHUNK, shape)[-axes:].tolist()),
            dtype=volume.dtype,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        scale = (factors * volume.spacings)[-axes:].tolist()
        shift = ((factors - 1) / 2 * volume.spacings + volume.origin)[-axes:].tolist()
        moves = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        levels.append({"path": str(len(levels)), "coordinateTransformations": moves})
        slices = _stored(slices, array)
        if shape.max() <= _SMALLEST and len(levels) > 1:
            break
        slices, factors, shape = _halved(slices), factors * np.where(shape > 1, 2, 1), -(-shape // 2)
    for _ in slices:
        pass
    unit = {"unit": _UNITS[name]} if (name := volume.metadata["length_unit"]) else {}
    names = [{"name": name, "type": "space", **unit} for name in "zyx"[-axes:]]
    pyramid = {"version": "0.4", "name": "reconstruction", "axes": names, "datasets": levels, "type": "mean"}
    group.update_attributes({"multiscales": [pyramid], "twinart": volume.metadata})


def _stored(slices: Iterator[Array], array: Any) -> Iterator[Array]:
    """Passes the slices on, and writes them a layer of chunks at a time."""
    start = 0
    while layer := list(islice(slices, _CHUNK[0])):
        values = np.stack(layer) if array.ndim == 3 else layer[0]
        array[slice(start, start + len(layer)) if array.ndim == 3 else ...] = (
            values if array.dtype.kind == "f" else np.rint(values)
        )
        start += len(layer)
        yield from layer


def _halved(slices: Iterator[Array]) -> Iterator[Array]:
    while pair := list(islice(slices, 2)):
        image = np.mean(pair, axis=0, dtype=np.result_type(pair[0], np.float32))
        image = np.pad(image, [(0, count % 2) for count in image.shape], mode="edge")
        yield image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))
