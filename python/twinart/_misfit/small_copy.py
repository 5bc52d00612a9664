"""A few views and rows of a scan, with all that a cause of a misfit may change in them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from .._operators import Beam
from .._prepare.statistics import binned, deviation
from .._support.angles import coverage
from .._support.sampling import binned_index
from .._support.types import Array

#: What each view may have of its own: a factor, an added level, or a sideways shift.
PerView = Literal["gain", "level", "shift"]
#: An end of the detector sees the object if it reads this share of the densest rays.
_IN_VIEW = 0.04
#: The image's width over the field's: for an object that stays in view, and for one that does not.
_WIDTHS = (1.1, 1.8)
#: A finer image would fit the views one by one, whatever they hold.
_PER_DIRECTION = 0.8


@dataclass(frozen=True, eq=False)
class SmallCopy:
    """Lengths are in its own columns."""

    #: [view, row, column]: line integrals of a positive object, and where they were measured.
    data: Array
    is_measured: Array
    #: The numbers of its views in the scan, and their angles.
    views: Array
    angles: Array
    center: float
    #: The tangent of half the fan's angle. It is 0 for parallel rays, and negative if the stage turns the other way.
    fan: float
    is_curved: bool
    #: For a cone, the row in the source's plane. Otherwise each row is a slice by itself.
    center_row: float | None
    row_pitch: float
    #: The scan's columns and rows in one of these, and the scan's row that the first starts at.
    binning: tuple[int, int]
    first_row: int
    #: What the scan's line integrals were divided by.
    unit: float
    #: The image's pixel, and its width in those.
    pixel: float
    size: int
    #: Whether the object is wider than the view.
    is_cut_off: bool
    #: Whether that or a missing wedge leaves the image's broad shape open, and with it the views' slow changes.
    is_loose: bool
    #: Whether each column may have an offset, as rings do, which then counts as no misfit.
    has_rings: bool = True
    #: The angle that the detector is turned by, about the axis' shadow.
    slant: float = 0.0
    #: How much of what a point emits is lost for each half width of the detector that it lies back along its ray.
    dimming: float = 0.0
    per_view: PerView | None = None
    #: How much each reading has been magnified, and its noise with it.
    slope: Array | float = 1.0

    @classmethod
    def of(cls, beam: Beam, views: Array, stack: Array, binning: tuple[int, int], first_row: int, pixels: int) -> Self:
        """From binned line integrals of some views of the beam, with NaN where nothing was measured. The image has
        about this many `pixels` across the field. A cone's copy of one row is a fan."""
        is_measured, (across, down) = np.isfinite(stack), binning
        stack = np.where(is_measured, stack, 0).astype(np.float64)
        low, high = np.percentile(stack, [0.5, 99.5])
        unit = float(high if high > -low else low) or 1.0
        settings, columns, center = beam.settings(), stack.shape[2], binned_index(beam.center, across)
        pitch = beam.detector_spacing * across
        is_cone = "center_row" in settings and stack.shape[1] > 1
        field = 2 * max(center + 0.5, columns - 0.5 - center)
        is_cut_off = _is_cut_off(stack / unit, is_measured, center, beam.is_offset)
        width = _WIDTHS[1] * field if is_cut_off else _WIDTHS[0] * _shadow(stack / unit, center, _IN_VIEW / 4)
        directions = len(views) * min(1, np.pi / coverage(beam.angles[views]))
        pixel = max(1.0, math.sqrt(width * min(width, field)) / max(24, min(pixels, _PER_DIRECTION * directions)))
        return cls(
            stack / unit,
            is_measured,
            views,
            beam.angles[views],
            center,
            fan=columns / 2 * pitch / settings.get("source_detector", math.inf),
            is_curved=bool(beam.arc),
            center_row=binned_index(settings["center_row"] - first_row, down) if is_cone else None,
            row_pitch=settings.get("row_spacing", beam.detector_spacing) * down / pitch,
            binning=binning,
            first_row=first_row,
            unit=unit,
            pixel=pixel,
            size=2 * math.ceil(width / pixel / 2) + 2,
            is_cut_off=is_cut_off,
            is_loose=is_cut_off or coverage(beam.angles) < 0.9 * np.pi,
        )

    def with_views(self, views: Array, angles: Array, stack: Array) -> Self:
        """From the binned line integrals of other views of the same rows."""
        is_measured = np.isfinite(stack)
        data = np.where(is_measured, stack / self.unit, 0)
        return replace(self, data=data, is_measured=is_measured, views=views, angles=angles)

    @property
    def leaves_a_wedge(self) -> bool:
        return coverage(self.angles) < 0.97 * math.pi + 2 * math.atan(abs(self.fan))

    @property
    def places(self) -> Array:
        """[column]: from the axis' shadow, in half widths of the detector."""
        columns = self.data.shape[2]
        return np.asarray((np.arange(columns) - self.center) / (columns / 2))

    @property
    def reach(self) -> float:
        """How far from the axis the object clearly goes."""
        return _shadow(self.data, self.center, _IN_VIEW) / 2

    @property
    def grain(self) -> float:
        """The variance of a reading's noise, from what differs between neighbouring columns and views at once."""
        bends = np.diff(np.diff(np.where(self.is_measured, self.data / self.slope, np.nan), 2), axis=0)
        return float(np.mean([deviation(part) ** 2 for part in np.array_split(bends, 12, axis=2)])) / 12

    @property
    def curvature(self) -> float:
        """One over the distance from the source to the detector, with the sign of `fan`."""
        return float(self.fan / (self.data.shape[2] / 2))

    def mapped(self, data: Array, slope: Array | float) -> Self:
        """With each reading replaced by a function of it, which has this slope there."""
        return replace(self, data=data, slope=self.slope * slope)


def _is_cut_off(stack: Array, is_measured: Array, center: float, is_offset: bool) -> bool:
    """Whether the outermost readings of some views see the object. Opposite views see past an offset detector's near
    end."""
    ends = []
    for side in (slice(None), slice(None, None, -1)):
        first = is_measured[..., side].argmax(axis=2)[..., None]
        ends.append(np.abs(binned(np.take_along_axis(stack[..., side], first, 2), 16, axis=0)).max())
    return bool((ends[int(2 * center < stack.shape[2])] if is_offset else max(ends)) > _IN_VIEW)


def _shadow(stack: Array, center: float, least: float) -> float:
    """The width of the columns about the axis that hold all that has this share of the shadow's depth."""
    peaks = np.abs(binned(stack.mean(axis=1), 24, axis=0)).max(axis=0)
    seen = np.flatnonzero(peaks >= least * peaks.max())
    return 2 * float(np.abs(seen - center).max()) + 2
