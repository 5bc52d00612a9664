"""One dataset, /reconstruction, with the metadata as its attributes."""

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
        for index, image in enumerate(volume.slices):
            dataset[index if image.shape != volume.shape else ...] = image
        describe(dataset, volume.metadata)


def describe(holder: Any, metadata: dict[str, Any]) -> None:
    for name, value in metadata.items():
        if value is not None:
            holder.attrs[name] = json.dumps(value) if isinstance(value, dict | list | tuple) else value
