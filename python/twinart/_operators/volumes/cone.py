"""The cone beam on a circle, with an upright detector."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._support import checks as check
from ..._support.types import Array
from ..beams import field
from ..beams.fan import Fan
from ..geometry import face_of
from ..projector import Projector, VolumeProjector
from ..trajectory import Trajectory, circle
from ..transforms import fbp
from ..transforms.filtering import Window

_VERTICAL = ("rows", "slices", "center_row", "center_slice", "row_spacing")


class Cone(VolumeProjector, Fan):
    """Seen from above, it is its `fan`."""

    name = "ConeBeam"
    can_couple_slices = False
    rise = 0.0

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
        curved: bool = False,
    ) -> None:
        layout = (size, center, detector_spacing, pixel_size)
        Fan.__init__(self, angles, detectors, source_origin, source_detector, *layout, curved=curved)
        self.rows = check.whole("rows", rows, 1)
        self.center_row = (self.rows - 1) / 2 if center_row is None else check.number("center_row", center_row)
        self.row_spacing = self.detector_spacing if row_spacing is None else check.positive("row_spacing", row_spacing)
        count = None if slices is None else check.whole("slices", slices, 1)
        middle = None if center_slice is None else check.number("center_slice", center_slice)
        self.checked, self.slices = self.checked.cone(
            self.rows, self.row_spacing, self.center_row, count, middle, self.rise
        )
        self._given_center_slice = None if middle == (self.slices - 1) / 2 else middle
        self.center_slice = (self.slices - 1) / 2 if middle is None else middle
        volume_shape = (self.slices, self.size, self.size)
        Projector.__init__(self, self.angles, (self.rows, self.detectors), volume_shape, self.pixel_size)
        # Its sweep takes neighbouring views together.
        self.updates_per_sweep = None

    def public(self) -> Any:
        return face_of(self)

    def arguments(self) -> dict[str, Any]:
        vertical = (self.rows, self.slices, self.center_row, self._given_center_slice, self.row_spacing)
        return super().arguments() | dict(zip(_VERTICAL, vertical, strict=True))

    @cached_property
    def fan(self) -> Fan:
        return Fan(**super().arguments())

    @property
    def row_height(self) -> float:
        """At the axis, in voxels."""
        return self.row_spacing * self.source_origin / self.source_detector / self.pixel_size

    @property
    def rays_per_pixel(self) -> float:
        return super().rays_per_pixel / self.row_height

    @property
    def _corner_distances(self) -> Array:
        """[2, 1]: from the source to the grid's nearest and farthest corner, over the distance to the axis."""
        share = self.size * self.pixel_size / math.sqrt(2) / self.source_origin
        return np.array([[1 - share], [1 + share]])

    # Products.

    def stack_core(self, dtype: np.dtype[Any]) -> None:
        return None

    def entries_per_pixel(self) -> float:
        return super().entries_per_pixel() * (1 + 1 / self.row_height)

    def ray_groups(self, name: str) -> NoReturn:
        raise ValueError(f"blocks={name!r} is for parallel and fan beams; a cone is swept a view at a time")

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        """The method of Feldkamp, Davis and Kress."""
        ups = (np.arange(self.rows)[:, None] - self.center_row) * self.row_spacing
        cosines = 1 / np.hypot(1, np.hypot(ups, self.positions() * (not self.arc)) / self.source_detector)
        cosines = (cosines * np.cos(self.ray_angles()) if self.arc else cosines).astype(data.dtype)
        shares, views = fbp.shares(self).astype(data.dtype), data.reshape(self.data_shape)
        views = fbp.filtered(self, views, lambda view: shares[view] * cosines, 1 / self.pitch_at_axis, window, threads)
        return fbp.widened(self).core(data.dtype).backproject_weighted(views.ravel(), threads)[None]

    # Heights.

    def shadow(self, heights: Array, *, at_axis: bool) -> Array:
        distances = 1 if at_axis else self._corner_distances
        return np.asarray(self.center_row + (heights - self.center_slice) / (self.row_height * distances))

    def heights_seen(self) -> Array:
        ends = (np.array([-0.5, self.rows - 0.5]) - self.center_row) * self.row_height
        return np.asarray(self.center_slice + ends * self._corner_distances)

    def center_slice_for(self, angles: Array) -> float:
        """What `center_slice` must be for only these of its views, if they are to stay where they are."""
        return self.center_slice

    def window(self, slices: range, rows: range) -> Self:
        return self.replace(
            rows=len(rows),
            center_row=self.center_row - rows.start,
            slices=len(slices),
            center_slice=self.center_slice - slices.start,
        )

    # Other grids.

    def margin(self, sample: Array, threads: int, *, always: bool, as_released: bool = False) -> int:
        return field.margin(self.fan, sample, threads, always=always, as_released=as_released)

    def plane(self, stack: Array) -> tuple[Fan, Array] | None:
        return self.fan, stack[:, [min(max(0, round(self.center_row)), self.rows - 1)]]

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        fan, views = self.fan.reduced(stack, size)
        if fan is self.fan:
            return self, stack
        factor = fan.pixel_size / self.pixel_size
        binning = max(1, min(self.rows, int(factor / self.row_height)))
        rows, slices = self.rows // binning, math.ceil(self.slices / factor)
        coarse = self.replace(
            **fan.arguments(),
            rows=rows,
            center_row=(self.center_row - (binning - 1) / 2) / binning,
            row_spacing=self.row_spacing * binning,
            slices=slices,
            center_slice=(slices - 1) / 2 + (self.center_slice_for(fan.angles) - (self.slices - 1) / 2) / factor,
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

    def _scaled(self, factor: float) -> dict[str, Any]:
        slices = max(1, math.ceil(self.slices * factor - 1e-9))
        return super()._scaled(factor) | {
            "rows": max(1, int(self.rows * factor + 1e-9)),
            "center_row": (self.center_row + 0.5) * factor - 0.5,
            "row_spacing": self.row_spacing / factor,
            "slices": slices,
            "center_slice": (self.center_slice + 0.5) * factor - 0.5,
        }

    def of_rows(self, rows: Array) -> Self:
        middle = round(self.center_slice + (rows.mean() - self.center_row) * self.row_height)
        return self.slicing.part(np.array([middle]), rows, "all")[0]

    def trajectory(self) -> Trajectory:
        return circle(self.arguments())

    def describe_source(self, unit: str) -> str:
        reach = max(abs(self.center_row), abs(self.rows - 1 - self.center_row)) * self.row_spacing
        angle = math.degrees(math.atan(reach / self.source_detector))
        return super().describe_source(unit).replace("Fan beam", f"Cone beam of half-angle {angle:.2g}°")
