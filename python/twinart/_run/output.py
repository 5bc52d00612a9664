"""What is written of a volume, and how: its format, a box of it, and whole numbers in place of its values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._io.writers import CONTIGUOUS
from .._io.writers.volume import Volume
from .._scan.repeating import MISFIT
from .._support import checks as check
from .._support import kinds
from .._support.options import Scope, Settings, option
from .._support.sampling import ranges_of
from .._support.types import Array, Box

#: The share of the voxels that lie past each end of a window that nobody gave.
_CLIPPED, _CLIPPED_IN_A_PICTURE = 1e-4, 1e-3
#: The share that a protocol's window may cut off with no warning.
_MOST_CLIPPED = 0.01


def _bits(name: str, value: Any) -> int:
    if value not in (8, 16):
        raise ValueError(f"bits must be 8 or 16, not {value!r}")
    return int(value)


def _ends(name: str, value: Any) -> tuple[float, float]:
    low, high = check.interval(value)
    if not 0 < high - low < math.inf:
        raise ValueError(f"window must be (low, high), finite and with low < high, not {value!r}")
    return low, high


@dataclass(frozen=True, kw_only=True)
class Storage(Settings):
    bits: int | None = option(
        replace(kinds.COUNT, checked=_bits, metavar="8|16"),
        "store whole numbers of 8 or 16 bits, which span the window.",
    )
    window: tuple[float, float] | None = option(
        replace(kinds.INTERVAL, checked=_ends),
        "the values that whole numbers or a .png's greys span. By default that is all but the outermost 0.01%; "
        "for a .png 0.1%, and for DICOM all values. The metadata records it.",
        scope=Scope.SET_UP,
        follows=("bits", "water"),
    )
    water: float | None = option(
        replace(kinds.LENGTH, metavar="MU"),
        "the attenuation of water, in the image's unit. The output and its window are then in Hounsfield units: "
        "1000 · (value − MU) / MU.",
    )


@dataclass(frozen=True)
class Output:
    format_name: str
    bits: int | None = None
    window: tuple[float, float] | None = None
    #: The first and the end of the rows, and of the columns.
    box: Box | None = None
    #: Whether a matrix was given the shape of its image, and whether that has three axes.
    is_shaped: bool = False
    is_3d: bool = False
    water: float | None = None
    is_window_inherited: bool = False

    @classmethod
    def of(cls, format_name: str, storage: Storage) -> Output:
        """What a protocol sets, and the format cannot hold, is left out."""
        bits = None if format_name in ("npy", "png") else storage.bits
        if bits is None and "bits" in storage.given:
            raise ValueError(f"bits is for formats that record the window; .{format_name} does not")
        if format_name == "dicom" and bits == 8 and "bits" in storage.given:
            raise ValueError("a DICOM series of CT images has 16 bits, not 8")
        if format_name == "dicom":
            bits = 16 if bits == 16 or "window" in storage.given else None
        has_window = bits is not None or format_name == "png"
        if not has_window and "window" in storage.given:
            raise ValueError("window goes with bits, or with a .png or DICOM")
        window, is_inherited = storage.window if has_window else None, "window" in storage.inherited
        return cls(format_name, bits, window, water=storage.water, is_window_inherited=is_inherited)

    @property
    def spans_all_values(self) -> bool:
        """Whether its window is only there because the format has no floating point."""
        return self.format_name == "dicom" and self.bits is None

    @property
    def stored_bits(self) -> int | None:
        """None for floating point."""
        return 16 if self.format_name == "dicom" else self.bits

    @property
    def is_in_place(self) -> bool:
        """Whether each slab goes straight into the output."""
        return self.format_name == "zarr" and self.bits is None and self.water is None and not self.is_3d

    @property
    def is_contiguous(self) -> bool:
        """Whether one machine can put each slab straight into the file. Several might share a page of it."""
        return self.format_name in CONTIGUOUS and self.bits is None and self.water is None

    @property
    def needs_pictures(self) -> bool:
        return self.format_name not in ("npy", "hdf5", "zarr") or bool(self.box or self.bits or self.is_shaped)

    def crop(self, images: Array) -> Array:
        return images if self.box is None else images[..., slice(*self.box[0]), slice(*self.box[1])]

    def facts(self) -> dict[str, Any]:
        """What must be the same for a run to go on."""
        return {"region": self.box, "bits": self.bits, "water": self.water}

    def _scaled(self, slices: Iterator[Array]) -> Iterator[Array]:
        water = self.water
        return slices if water is None else ((image - water) * (1000 / water) for image in slices)

    def windowed(self, slices: Iterator[Array], count: int) -> tuple[Output, tuple[str, ...]]:
        """With a window if it needs one, and a warning if a protocol's does not suit these `count` voxels."""
        if self.stored_bits is None and self.format_name != "png":
            return self, ()
        rng, step, slices = np.random.default_rng(0), count // 2**22, self._scaled(slices)
        if self.spans_all_values:
            slices, step = (np.array([image.min(), image.max()]) for image in slices), 1
        sample = np.concatenate(
            [rng.choice(image.ravel(), 1 + image.size // step) if step > 1 else image.ravel() for image in slices]
        )
        clipped = 0 if self.spans_all_values else _CLIPPED if self.stored_bits else _CLIPPED_IN_A_PICTURE
        low, high = self.window or map(float, np.quantile(sample, [clipped, 1 - clipped]))
        if not high > low:
            low, high = float(sample.min()), float(sample.max()) if np.ptp(sample) else low + 1
        outside = float(np.mean((sample < low) | (sample > high)))
        doubt = f"{MISFIT}: {outside:.0%} of the voxels lie outside its grey window; see --window"
        return replace(self, window=(low, high)), (doubt,) * (self.is_window_inherited and outside > _MOST_CLIPPED)

    def finished(self, volume: Volume) -> Volume:
        """As it is to be stored."""
        if self.water is not None:
            volume = replace(
                volume, slices=self._scaled(volume.slices), metadata=volume.metadata | {"water": self.water}
            )
        if self.window is None:
            return volume
        (low, high), bits = self.window, self.stored_bits
        if bits is None:
            return replace(volume, metadata=volume.metadata | {"black": low, "white": high})
        top, dtype = 2**bits - 1, np.dtype(f"uint{bits}")
        shares = (np.clip((image - np.float64(low)) / (high - low), 0, 1) for image in volume.slices)
        metadata = volume.metadata | {"bits": bits, "window": [low, high]}
        return replace(
            volume, dtype=dtype, slices=(np.rint(one * top).astype(dtype) for one in shares), metadata=metadata
        )


def box_of(region: Any, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """The first and the end along each axis, from "A:B,C:D,E:F" or from slices or pairs. Two leave out the first."""
    ranges = region.split(",") if isinstance(region, str) else list(region)
    if len(ranges) not in (2, 3):
        raise ValueError(
            f"region must give slices, rows and columns, or rows and columns, as 0:10,20:80,:, not {region!r}"
        )
    whole = [":"] * (3 - len(ranges)) + ranges
    return ranges_of(whole, dict(zip(("slices", "rows", "columns"), shape, strict=True)), "region", "volume")
