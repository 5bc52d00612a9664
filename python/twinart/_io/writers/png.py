"""One slice in 8-bit grey, for a preview."""

from __future__ import annotations

import json
from pathlib import Path

from matplotlib.image import imsave

from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    image, low, high = next(volume.slices), volume.metadata["black"], volume.metadata["white"]
    text = {"Description": json.dumps(volume.metadata)}
    text["Software"] = f"twinart {volume.metadata['twinart_version']}"
    imsave(path, image, vmin=low, vmax=high, cmap="gray", format="png", metadata=text)
