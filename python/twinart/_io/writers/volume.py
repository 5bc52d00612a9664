"""What every writer is given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.types import Array


@dataclass(frozen=True)
class Volume:
    """What is to be written."""

    #: Without the slice axis for a single sinogram.
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Values that JSON can hold; docs/formats.md lists them.
    metadata: dict[str, Any]
    #: The slices in order, read one slab at a time.
    slices: Iterator[Array]
    #: From one slice to the next, in the scan's slices.
    depth: int = 1

    @property
    def spacings(self) -> tuple[float, float, float]:
        """Along the three axes, in the metadata's unit; in pixels if it has no pixel size."""
        pixel = self.metadata["pixel_size"] or 1.0
        return self.depth * (self.metadata["slice_spacing"] or pixel), pixel, pixel

    @property
    def origin(self) -> tuple[float, ...]:
        """From the whole volume's first voxel to its own, along the three axes."""
        (top, _), (left, _) = self.metadata.get("region") or ((0, 0), (0, 0))
        firsts = self.metadata["first_slice"] / self.depth, top, left
        return tuple(first * spacing for first, spacing in zip(firsts, self.spacings, strict=True))
