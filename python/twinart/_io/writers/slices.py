"""A folder with a TIFF for each slice."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from . import writer
from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    path.mkdir()
    for place, image in enumerate(volume.slices):
        number = volume.metadata["first_slice"] + place * volume.depth
        one = replace(
            volume, shape=image.shape, slices=iter([image]), metadata=volume.metadata | {"first_slice": number}
        )
        writer("tiff").write(path / f"slice_{number:05}.tif", one)
