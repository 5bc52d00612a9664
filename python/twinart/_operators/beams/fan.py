"""The fan beam, with a flat or a curved detector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support import angles as _angles
from ..._support import checks as check
from ..._support.types import Array
from ..geometry import Geometry, argument, attach, wrap
from .beam import Beam


class Fan(Beam):
    name = "FanBeam"
    view_groups = "fan"
    is_parallel = False
    #: Sixteen go in the vectors, and their twins take two threads.
    sweep_batch = (16, 2)

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        source_origin: float,
        source_detector: float,
        *rest: Any,
        curved: bool = False,
        **more: Any,
    ) -> None:
        self.source_origin = check.positive("source_origin", source_origin)
        self.source_detector = check.positive("source_detector", source_detector)
        super().__init__(angles, detectors, *rest, **more)
        if check.switch("curved", curved):
            self.checked, self.arc = self.checked.curved(), self.detector_spacing / self.source_detector

    def public(self) -> FanBeam:
        return wrap(FanBeam, self)

    def distances(self) -> dict[str, float]:
        return {"source_origin": self.source_origin, "source_detector": self.source_detector}

    @property
    def pitch_at_axis(self) -> float:
        return self.detector_spacing / (self.source_detector / self.source_origin)

    @property
    def widest(self) -> float:
        return 2 * (self.source_origin / self.pixel_size / math.sqrt(2) - 1)

    def angles_at(self, positions: Array) -> Array:
        along = positions / self.source_detector
        return along if self.arc else np.arctan(along)

    def ray_offsets(self) -> Array:
        if self.arc:
            return np.asarray(self.source_origin * np.sin(self.ray_angles()))
        along = (np.arange(self.detectors) - self.center) * self.pitch_at_axis
        return along / np.hypot(1, along / self.source_origin)

    def crossing_turns(self) -> Array:
        """Rays of different views that point the same way."""
        return -self.ray_angles()

    def ray_shares(self) -> Array:
        angles, covered = self.angles, _angles.coverage(self.angles)
        arcs = _angles.arcs(angles, _angles.TURN)[:, None]
        if covered > 0.98 * _angles.TURN:
            return arcs / 2
        # A short scan: fade out towards both ends of the arc, and give each ray its share of the pair's total.
        first = angles[_angles.sweep_order(angles)[0]] - arcs.min() / 2

        def presence(angle: Array) -> Array:
            along = (angle - first) % _angles.TURN
            fade: Array = np.sin(np.pi / 2 * np.clip(np.minimum(along, covered - along) / (covered / 8), 0, 1)) ** 2
            return fade

        direct = presence(angles[:, None]) + 1e-12
        weights: Array = arcs * direct / (direct + presence(angles[:, None] + np.pi - 2 * self.ray_angles()))
        return weights

    def describe_source(self, unit: str) -> str:
        detector = f"{'a curved ' * bool(self.arc)}detector {self.source_detector:g}{unit}"
        return f"Fan beam, source to axis {self.source_origin:g}{unit} and to {detector}"


class FanBeam(Geometry, kind=Fan):
    """A fan beam: the source is at source_origin · (sin θ, −cos θ), and the detector runs along (cos θ, sin θ).

    Parameters
    ----------
    source_origin : from the source to the rotation axis. The source must stay outside the image's corners.
    source_detector : from the source to the detector.
    detector_spacing : the pitch on the detector, in the unit of those distances.
    pixel_size : by default the pitch at the axis, detector_spacing · source_origin / source_detector.
    curved : put the detector's pixels on an arc about the source, `detector_spacing` apart along it.

    The other parameters are those of `ParallelBeam`.
    """

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        source_origin: float,
        source_detector: float,
        size: int | None = None,
        center: float | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | None = None,
        curved: bool = False,
    ) -> None:
        layout = (size, center, detector_spacing, pixel_size)
        attach(self, Fan(angles, detectors, source_origin, source_detector, *layout, curved=curved))

    @property
    def source_origin(self) -> float:
        """The distance from the source to the rotation axis."""
        return float(argument(self, "source_origin"))

    @property
    def source_detector(self) -> float:
        """The distance from the source to the detector."""
        return float(argument(self, "source_detector"))

    @property
    def curved(self) -> bool:
        """Whether the detector's pixels lie on an arc about the source."""
        return bool(argument(self, "curved"))
