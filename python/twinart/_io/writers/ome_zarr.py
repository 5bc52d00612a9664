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
    group = import_extra("zarr", "zarr").open_group(str(path), mode="w", zarr_format=2)
    axes, members = len(volume.member_shape), volume.shape[: bool(volume.series_axis)]
    shape, factors = np.array(volume.counts[::-1]), np.ones(3)
    arrays, levels = list[Any](), list[dict[str, Any]]()
    while True:
        arrays.append(
            group.create_array(
                str(len(levels)),
                shape=(*members, *shape[-axes:].tolist()),
                chunks=(*[1] * len(members), *np.minimum(_CHUNK, shape)[-axes:].tolist()),
                dtype=volume.dtype,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
        )
        scale = [volume.interval or 1.0] * len(members) + (factors * volume.spacings)[-axes:].tolist()
        shift = ((factors - 1) / 2 * volume.spacings + volume.origin)[-axes:].tolist()
        shift = [volume.times[0] if volume.interval and volume.times else 0.0] * len(members) + shift
        moves = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        levels.append({"path": str(len(levels)), "coordinateTransformations": moves})
        if shape.max() <= _SMALLEST and len(levels) > 1:
            break
        factors, shape = factors * np.where(shape > 1, 2, 1), -(-shape // 2)
    for member in np.ndindex(members):
        slices = _stored(islice(volume.slices, volume.counts[2]), arrays[0], member)
        for array in arrays[1:]:
            slices = _stored(_halved(slices), array, member)
        for _ in slices:
            pass
    unit = {"unit": _UNITS[name]} if (name := volume.metadata["length_unit"]) else {}
    names = [{"name": name, "type": "space", **unit} for name in "zyx"[-axes:]]
    if axis := volume.series_axis:
        names.insert(0, {"name": axis[0], "type": axis} | ({"unit": "second"} if volume.interval else {}))
    pyramid = {"version": "0.4", "name": "reconstruction", "axes": names, "datasets": levels, "type": "mean"}
    group.update_attributes({"multiscales": [pyramid], "twinart": volume.metadata})


def _stored(slices: Iterator[Array], array: Any, member: tuple[int, ...]) -> Iterator[Array]:
    """Passes the slices on, and writes them a layer of chunks at a time."""
    start, is_stack = 0, array.ndim - len(member) == 3
    while layer := list(islice(slices, _CHUNK[0])):
        values, place = (np.stack(layer), slice(start, start + len(layer))) if is_stack else (layer[0], ...)
        array[(*member, place)] = values if array.dtype.kind == "f" else np.rint(values)
        start += len(layer)
        yield from layer


def _halved(slices: Iterator[Array]) -> Iterator[Array]:
    while pair := list(islice(slices, 2)):
        image = np.mean(pair, axis=0, dtype=np.result_type(pair[0], np.float32))
        image = np.pad(image, [(0, count % 2) for count in image.shape], mode="edge")
        yield image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))
