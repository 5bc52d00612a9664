"""The parallel beam."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._support import angles as _angles
from ..._support.types import Array
from ..geometry import Geometry, attach, wrap
from .beam import Beam


class Parallel(Beam):
    name = "ParallelBeam"
    view_groups = "part"
    is_parallel = True

    def public(self) -> ParallelBeam:
        return wrap(ParallelBeam, self)

    def angles_at(self, positions: Array) -> Array:
        return np.zeros(positions.shape)

    def ray_offsets(self) -> Array:
        return self.positions()

    def crossing_turns(self) -> Array:
        """Rays of different views that meet near one point of a circle around the image."""
        offsets = self.positions()
        turns: Array = np.arcsin(offsets / max(self.size * self.pixel_size, np.abs(offsets).max()))
        return turns

    def ray_shares(self) -> Array:
        return _angles.arcs(self.angles, np.pi)[:, None]

    def describe_source(self, unit: str) -> str:
        return "Parallel beam"


class ParallelBeam(Geometry, kind=Parallel):
    """A parallel beam: detector j sees the line x cos θ + y sin θ = (j − center) · detector_spacing.

    The origin is the image centre, x points right and y up, and row 0 is on top. Pixels are half-open, so a ray
    along a grid line belongs to the pixels on its right or above it.

    Parameters
    ----------
    angles : [view], in radians, in any order.
    detectors : the number of pixels in a row of the detector.
    size : the image's width and height in pixels; by default `detectors`.
    center : the 0-based column of the rotation axis; by default (detectors − 1) / 2.
    detector_spacing : the detector pitch. Images are attenuation per its unit.
    pixel_size : in the same unit; by default `detector_spacing`.
    """

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        size: int | None = None,
        center: float | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | None = None,
    ) -> None:
        attach(self, Parallel(angles, detectors, size, center, detector_spacing, pixel_size))
