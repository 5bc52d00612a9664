"""What is written of a volume, and how: its format, a box of it, and whole numbers in place of its values."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._io.writers.volume import Volume
from .._support import checks as check
from .._support.types import Array

#: The share of the voxels that lie past each end of a window that nobody gave.
_CLIPPED = 1e-4


@dataclass(frozen=True)
class Output:
    format_name: str
    bits: int | None = None
    window: tuple[float, float] | None = None
    #: The first and the end of the rows, and of the columns.
    box: tuple[tuple[int, int], ...] | None = None
    #: Whether a matrix was given the shape of its image, and whether that has three axes.
    is_shaped: bool = False
    is_3d: bool = False

    @classmethod
    def checked(cls, format_name: str, bits: int | None, window: Any) -> Output:
        if bits not in (None, 8, 16):
            raise ValueError(f"bits must be 8 or 16, not {bits!r}")
        if bits is not None and format_name in ("npy", "png"):
            raise ValueError(f"bits is for formats that record the window; .{format_name} does not")
        if window is not None and bits is None:
            raise ValueError("window goes with bits")
        ends = None if window is None else check.interval(window)
        if ends is not None and not 0 < ends[1] - ends[0] < math.inf:
            raise ValueError(f"window must be (low, high), finite and with low < high, not {window!r}")
        return cls(format_name, None if bits is None else int(bits), ends)

    @property
    def is_in_place(self) -> bool:
        """Whether each slab goes straight into the output."""
        return self.format_name == "zarr" and self.bits is None and not self.is_3d

    @property
    def needs_pictures(self) -> bool:
        return self.format_name not in ("npy", "hdf5", "zarr") or bool(self.box or self.bits or self.is_shaped)

    def crop(self, images: Array) -> Array:
        return images if self.box is None else images[..., slice(*self.box[0]), slice(*self.box[1])]

    def facts(self) -> dict[str, Any]:
        """What must be the same for a run to go on."""
        return {"region": self.box, "bits": self.bits}

    def finished(self, volume: Volume, slices: Callable[[], Iterator[Array]]) -> Volume:
        """As it is to be stored. `slices` goes through the volume once more."""
        if self.bits is None:
            return volume
        (low, high), top, dtype = (
            self.window or _window(slices(), math.prod(volume.shape)),
            2**self.bits - 1,
            np.dtype(f"uint{self.bits}"),
        )
        levels = (
            np.rint(np.clip((image - np.float64(low)) / (high - low), 0, 1) * top).astype(dtype)
            for image in volume.slices
        )
        return replace(
            volume, dtype=dtype, slices=levels, metadata=volume.metadata | {"bits": self.bits, "window": [low, high]}
        )


def _window(slices: Iterator[Array], count: int) -> tuple[float, float]:
    rng, step = np.random.default_rng(0), count // 2**22
    sample = np.concatenate(
        [rng.choice(image.ravel(), 1 + image.size // step) if step > 1 else image.ravel() for image in slices]
    )
    low, high = map(float, np.quantile(sample, [_CLIPPED, 1 - _CLIPPED]))
    return (low, high) if high > low else (float(sample.min()), float(sample.max()) if np.ptp(sample) else low + 1)


def box_of(region: Any, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """The first and the end along each axis, from "A:B,C:D,E:F" or from slices or pairs. Two leave out the first."""
    ranges = region.split(",") if isinstance(region, str) else list(region)
    if len(ranges) not in (2, 3):
        raise ValueError(
            f"region must give slices, rows and columns, or rows and columns, as 0:10,20:80,:, not {region!r}"
        )
    box = []
    for own, count, name in zip([":"] * (3 - len(ranges)) + ranges, shape, ("slices", "rows", "columns"), strict=True):
        if isinstance(own, str):
            if not (ends := re.fullmatch(r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*", own)):
                raise ValueError(f"the {name} of the region must be A:B, not {own!r}")
            own = [None if end is None else int(end) for end in ends.groups()]
        picked = range(count)[own := own if isinstance(own, slice) else slice(*own)]
        if not picked or picked.step != 1 or (own.stop or 0) > count:
            raise ValueError(f"the region's {name} {own.start}:{own.stop} are not a range within the volume's {count}")
        box.append((picked.start, picked.stop))
    return box
