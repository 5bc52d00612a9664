"""One slice in 8-bit grey, for a look."""

from __future__ import annotations

import json
from pathlib import Path

from matplotlib.image import imsave

from ..._support.pictures import window
from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    image = next(volume.slices)
    low, high = window(image)
    text = {"Description": json.dumps(volume.metadata | {"black": low, "white": high})}
    text["Software"] = f"twinart {volume.metadata['twinart_version']}"
    imsave(path, image, vmin=low, vmax=high, cmap="gray", format="png", metadata=text)
