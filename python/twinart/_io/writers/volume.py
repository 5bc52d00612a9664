"""What every writer is given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from types import EllipsisType
from typing import Any

import numpy as np

from ..._support.types import Array
from ..._support.units import millimetres


@dataclass(frozen=True)
class Volume:
    """What is to be written."""

    #: Without the slice axis for a single sinogram. A series has its frames or channels in front.
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Values that JSON can hold; docs/formats.md lists them.
    metadata: dict[str, Any]
    #: The slices in order, read one slab at a time.
    slices: Iterator[Array]
    #: From one slice to the next, in the scan's slices.
    depth: int = 1
    #: From the origin of the geometry to the whole volume's first voxel, as (x, y, z) in the metadata's unit.
    corner: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def series_axis(self) -> str | None:
        """ "time" or "channel", if it is a series."""
        return self.metadata["series"]["axis"] if "series" in self.metadata else None

    @property
    def member_shape(self) -> tuple[int, ...]:
        """Of one frame or channel."""
        return self.shape[1:] if self.series_axis else self.shape

    @property
    def times(self) -> list[float] | None:
        """Of the frames, in seconds."""
        return self.metadata["series"]["times"] if self.series_axis else None

    @property
    def interval(self) -> float | None:
        """The mean time from one frame to the next, if that is known and positive."""
        times = self.times or ()
        return (times[-1] - times[0]) / (len(times) - 1) if times and times[-1] > times[0] else None

    @property
    def counts(self) -> tuple[int, ...]:
        """Of the columns, the rows and the slices."""
        return (1, *self.member_shape)[-3:][::-1]

    @property
    def scaling(self) -> tuple[float, float]:
        """A stored number stands for the first of these times itself, plus the second."""
        if "bits" not in self.metadata:
            return 1.0, 0.0
        low, high = self.metadata["window"]
        return (high - low) / (2 ** self.metadata["bits"] - 1), low

    @property
    def affine(self) -> Array:
        """From (column, row, slice, 1) to (x, y, z, 1) in mm. Rows run down y, and slices down z.

        The axes are twinart's own, which are right-handed, and stand for DICOM's left, posterior and superior.
        """
        signs, unit = np.array([1, -1, -1]), millimetres(self.metadata["length_unit"]) or 1.0
        matrix = np.diag([*(unit * signs * self.spacings[::-1]), 1.0])
        matrix[:3, 3] = unit * (self.corner + signs * self.origin[::-1])
        return np.asarray(matrix + 0.0)

    def indexed_slices(self) -> Iterator[tuple[tuple[int, ...] | EllipsisType, Array]]:
        """Each slice after its index in an array of the volume's shape."""
        for number, image in enumerate(self.slices):
            counts = self.shape[: len(self.shape) - image.ndim]
            yield tuple(map(int, np.unravel_index(number, counts))) if counts else ..., image

    def write_voxels(self, file: Any) -> None:
        """Little-endian, with the columns running fastest."""
        for image in self.slices:
            file.write(np.ascontiguousarray(image, self.dtype.newbyteorder("<")).data)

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
