"""The circular cone beam with an upright flat detector."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.types import Array
from . import fbp, field
from .fan import Fan
from .geometry import Geometry, beam_of, wrap

_VERTICAL = ("rows", "slices", "center_row", "center_slice", "row_spacing")


class Cone(Fan):
    """One image is a whole volume, and its data is the whole stack. From above it is its `fan`."""

    name = "ConeBeam"
    depth: int

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        rows: int,
        source_origin: float,
        source_detector: float,
        size: int | None = None,
        slices: int | None = None,
        center: float | None = None,
        center_row: float | None = None,
        detector_spacing: float = 1.0,
        row_spacing: float | None = None,
        pixel_size: float | None = None,
        center_slice: float | None = None,
    ) -> None:
        super().__init__(angles, detectors, source_origin, source_detector, size, center, detector_spacing, pixel_size)
        self.rows = check.whole("rows", rows, 1)
        self.center_row = (self.rows - 1) / 2 if center_row is None else check.number("center_row", center_row)
        self.row_spacing = self.detector_spacing if row_spacing is None else check.positive("row_spacing", row_spacing)
        count = None if slices is None else check.whole("slices", slices, 1)
        middle = None if center_slice is None else check.number("center_slice", center_slice)
        self._checked, self.depth = self._checked.cone(self.rows, self.row_spacing, self.center_row, count, middle)
        self._given_center_slice = None if middle == (self.depth - 1) / 2 else middle
        self.center_slice = (self.depth - 1) / 2 if middle is None else middle
        self.data_shape = (len(self.angles), self.rows, self.detectors)
        self.image_shape = (self.depth, self.size, self.size)
        self.shape = (math.prod(self.data_shape), math.prod(self.image_shape))

    def public(self) -> Any:
        return wrap(ConeBeam, self)

    def arguments(self) -> dict[str, Any]:
        vertical = (self.rows, self.depth, self.center_row, self._given_center_slice, self.row_spacing)
        return super().arguments() | dict(zip(_VERTICAL, vertical, strict=True))

    @cached_property
    def fan(self) -> Fan:
        return Fan(**super().arguments())

    @property
    def row_height(self) -> float:
        """At the axis, in voxels."""
        return self.row_spacing * self.source_origin / self.source_detector / self.pixel_size

    @property
    def _flare(self) -> float:
        """The image's corners are this share nearer the source than the axis is, or farther."""
        return self.size * self.pixel_size / math.sqrt(2) / self.source_origin

    # Products.

    def stack_core(self, dtype: np.dtype[Any]) -> None:
        return None

    def project(self, image: Array, threads: int) -> Array:
        if image.shape != self.image_shape:
            raise ValueError(f"image has shape {image.shape}, but the geometry's volume is {self.image_shape}")
        return self.product(image.reshape(1, -1), False, threads).reshape(self.data_shape)

    def backproject(self, sinogram: Array, threads: int) -> Array:
        return self.product(self.members("sinogram", sinogram), True, threads).reshape(self.image_shape)

    def _entries_per_pixel(self) -> float:
        return super()._entries_per_pixel() * (1 + 1 / self.row_height)

    def ray_groups(self, name: str) -> NoReturn:
        raise ValueError(f"blocks={name!r} is for parallel and fan beams; a cone is swept a view at a time")

    def filtered_backprojection(self, data: Array, window: str, threads: int) -> Array:
        """The method of Feldkamp, Davis and Kress."""
        ups = (np.arange(self.rows)[:, None] - self.center_row) * self.row_spacing
        cosines = (1 / np.hypot(1, np.hypot(ups, self.positions()) / self.source_detector)).astype(data.dtype)
        shares, views = fbp.shares(self).astype(data.dtype), data.reshape(self.data_shape)
        views = fbp.filtered(self, views, lambda view: shares[view] * cosines, 1 / self.pitch_at_axis, window, threads)
        return fbp.widened(self).core(data.dtype).backproject_weighted(views.ravel(), threads)[None]

    # Stacks and slabs.

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        if data.shape == self.data_shape:
            return data, True
        hint = "; its axes must be in that order" if sorted(data.shape) == sorted(self.data_shape) else ""
        raise ValueError(
            f"{name} has shape {data.shape}, but the cone's [view, row, detector] is {self.data_shape}{hint}"
        )

    def members(self, name: str, data: Array) -> Array:
        return self.as_stack(name, data)[0].reshape(1, -1)

    def from_stack(self, stack: Array, is_stack: bool) -> Array:
        return stack

    def rows_for(self, slices: Array, *, at_axis: bool = False) -> Array:
        ends = np.array([slices.min() - 0.5, slices.max() + 0.5]) - self.center_slice
        depths = np.array([[1]] if at_axis else [[1 - self._flare], [1 + self._flare]])
        shadows = self.center_row + ends / (self.row_height * depths)
        # Filtered back-projection interpolates between two rows.
        low, high = (shadows.min(), shadows.max()) if at_axis else (shadows.min() - 1, shadows.max() + 1)
        first = min(max(0, math.ceil(low)), self.rows - 1)
        return np.arange(first, min(max(first + 1, math.ceil(high)), self.rows))

    def slab(self, slices: Array, rows: Array) -> Self:
        first = int(slices.min())
        return self.replace(
            rows=len(rows),
            center_row=self.center_row - int(rows[0]),
            slices=int(slices.max()) + 1 - first,
            center_slice=self.center_slice - first,
        )

    def heightened(self, most: tuple[float, float]) -> tuple[Self, int]:
        if self.rows == 1:
            return self, 0
        ends = (np.array([-0.5, self.rows - 0.5]) - self.center_row) * self.row_height
        heights = self.center_slice + ends * np.array([[1 - self._flare], [1 + self._flare]])
        wanted = (-heights.min() - 0.5, heights.max() + 0.5 - self.depth)
        above, below = (max(0, int(min(math.ceil(own), limit))) for own, limit in zip(wanted, most, strict=True))
        return self.replace(slices=self.depth + above + below, center_slice=self.center_slice + above), above

    # Plans.

    def margin(self, sample: Array, threads: int, *, always: bool) -> int:
        return field.margin(self.fan, sample, threads, always=always)

    def plane(self, stack: Array) -> tuple[Fan, Array]:
        return self.fan, stack[:, [min(max(0, round(self.center_row)), self.rows - 1)]]

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        fan, views = self.fan.reduced(stack, size)
        if fan is self.fan:
            return self, stack
        factor = fan.pixel_size / self.pixel_size
        binning = max(1, min(self.rows, int(factor / self.row_height)))
        rows, slices = self.rows // binning, math.ceil(self.depth / factor)
        coarse = self.replace(
            **fan.arguments(),
            rows=rows,
            center_row=(self.center_row - (binning - 1) / 2) / binning,
            row_spacing=self.row_spacing * binning,
            slices=slices,
            center_slice=(slices - 1) / 2 + (self.center_slice - (self.depth - 1) / 2) / factor,
        )
        kept = views[:, : rows * binning]
        return coarse, kept.reshape(len(kept), kept.shape[1] // binning, binning, fan.detectors).mean(axis=2)

    def binned(self, across: int, down: int) -> Self:
        vertical: dict[str, Any] = {
            "rows": self.rows // down,
            "center_row": (self.center_row - (down - 1) / 2) / down,
            "row_spacing": self.row_spacing * down,
        }
        return type(self)(**self.fan.binned(across, down).arguments() | vertical)

    def of_rows(self, rows: Array) -> Self:
        middle = round(self.center_slice + (rows.mean() - self.center_row) * self.row_height)
        return self.slab(np.array([middle]), rows).heightened((math.inf, math.inf))[0]

    def slab_height(self, threads: int) -> int:
        return self.depth

    def describe_source(self, unit: str) -> str:
        reach = max(abs(self.center_row), abs(self.rows - 1 - self.center_row)) * self.row_spacing
        angle = math.degrees(math.atan(reach / self.source_detector))
        return super().describe_source(unit).replace("Fan beam", f"Cone beam of half-angle {angle:.2g}°")


def _cone_of(geometry: Geometry) -> Any:
    return beam_of(geometry)


class ConeBeam(Geometry, kind=Cone):
    """A cone beam: a `FanBeam` whose flat detector has rows, with row 0 on top.

    Data is [view, row, detector], and a volume is [slice, row, column] of cubic voxels, with slice 0 on top. An entry
    of the matrix is the length of a ray above a pixel, times the share of its row that the voxel covers there.

    Parameters
    ----------
    rows : the number of rows of detectors. None may lie over 45° from the source's plane.
    slices : the volume's height in voxels; by default the detector's, as seen at the axis.
    center_row : the 0-based row that the source's plane meets; by default (rows − 1) / 2.
    row_spacing : the pitch of the rows; by default `detector_spacing`.
    center_slice : the 0-based slice that this plane meets, inside the volume or not; by default (slices − 1) / 2.

    The other parameters are those of `FanBeam`.
    """

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        rows: int,
        source_origin: float,
        source_detector: float,
        size: int | None = None,
        slices: int | None = None,
        center: float | None = None,
        center_row: float | None = None,
        detector_spacing: float = 1.0,
        row_spacing: float | None = None,
        pixel_size: float | None = None,
        *,
        center_slice: float | None = None,
    ) -> None:
        counts, centers = (detectors, rows, source_origin, source_detector, size, slices), (center, center_row)
        super().__init__(Cone(angles, *counts, *centers, detector_spacing, row_spacing, pixel_size, center_slice))

    @property
    def source_origin(self) -> float:
        """The distance from the source to the rotation axis."""
        return float(_cone_of(self).source_origin)

    @property
    def source_detector(self) -> float:
        """The distance from the source to the detector."""
        return float(_cone_of(self).source_detector)

    @property
    def rows(self) -> int:
        """The number of rows of detectors."""
        return int(_cone_of(self).rows)

    @property
    def slices(self) -> int:
        """The volume is this many voxels high."""
        return int(_cone_of(self).depth)

    @property
    def center_row(self) -> float:
        """The 0-based row that the source's plane meets."""
        return float(_cone_of(self).center_row)

    @property
    def center_slice(self) -> float:
        """The 0-based slice that the source's plane meets."""
        return float(_cone_of(self).center_slice)

    @property
    def row_spacing(self) -> float:
        """The pitch of the rows."""
        return float(_cone_of(self).row_spacing)
