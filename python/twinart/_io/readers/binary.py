"""Bare numbers, whose shape and type the user states."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from .errors import ScanError
from .frames import Frames
from .raw import RawScan, Request
from .sources import Contiguous


def read(path: Path, request: Request) -> RawScan:
    """As many frames as the file holds. One alone is a sinogram."""
    if (layout := request.binary) is None:
        raise ScanError(f"{path} may hold bare numbers; give their layout with --raw-shape and --raw-type")
    frame, dtype, size = layout.shape[-2:], np.dtype(layout.dtype), path.stat().st_size
    count, rest = divmod(size - layout.header, each := math.prod(frame) * dtype.itemsize)
    stated = None if request.for_references or len(layout.shape) == 2 else layout.shape[0]
    if count < 1 or rest or stated not in (None, count):
        frames = f"{stated} frames" if stated else "whole frames"
        raise ScanError(
            f"{path} has {size} bytes, which is not {frames} of {each} after a header of {layout.header}; it is "
            "truncated, or --raw-shape, --raw-type or --raw-header is wrong"
        )
    shape = frame if count == 1 and stated is None else (count, *frame)
    return RawScan("raw binary", Frames.of(Contiguous(path, layout.header, shape, dtype), str(path)))
