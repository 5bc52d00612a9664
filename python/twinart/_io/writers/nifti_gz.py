"""NIfTI-1 in gzip."""

from __future__ import annotations

import gzip
from pathlib import Path

from . import nifti
from .volume import Volume


def write(path: Path, volume: Volume) -> None:
    # Noisy voxels shrink no further at a higher level. With no name and no time, a repeat has the same bytes.
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
        nifti.write_to(file, volume)
