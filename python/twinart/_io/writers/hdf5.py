"""One dataset, /reconstruction, with the metadata as its attributes. A series may also have /time or /channel."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import h5py

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    # A Python file object, so that HDF5 takes no locks, and a full disk is an ordinary OSError.
    with path.open("wb+") as raw, h5py.File(raw, "w") as file:
        dataset = file.create_dataset("reconstruction", volume.shape, volume.dtype)
        for index, image in volume.indexed_slices():
            dataset[index] = image
        _finish(file, volume)


def lay_out(path: Path, volume: Volume) -> int:
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with path.open("wb+") as raw, h5py.File(raw, "w") as file:
        kind, space = h5py.h5t.py_create(volume.dtype), h5py.h5s.create_simple(volume.shape)
        return int(h5py.h5d.create(file.id, b"reconstruction", kind, space, layout).get_offset())


def complete(path: Path, volume: Volume) -> None:
    """What lies before the voxels is first made anew, as an earlier try may have been stopped halfway."""
    offset = lay_out(blank := path.with_suffix(".blank"), volume)
    with path.open("rb+") as raw, blank.open("rb") as start:
        raw.write(start.read(offset))
        raw.flush()
        with h5py.File(raw, "r+") as file:
            _finish(file, volume)
    blank.unlink()


def _finish(file: Any, volume: Volume) -> None:
    describe(dataset := file["reconstruction"], volume.metadata)
    if (axis := volume.series_axis) and (volume.times or axis == "channel"):
        scale = file.create_dataset(axis, data=volume.times or volume.metadata["series"]["numbers"])
        scale.attrs.update({"units": "s"} if volume.times else {})
        scale.make_scale(axis)
        dataset.dims[0].attach_scale(scale)


def describe(holder: Any, metadata: dict[str, Any]) -> None:
    for name, value in metadata.items():
        if value is not None:
            holder.attrs[name] = json.dumps(value) if isinstance(value, dict | list | tuple) else value
