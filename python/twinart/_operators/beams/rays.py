"""Where the rays of a two-dimensional scan run. A kind of beam says this, and `Beam` adds what follows from it."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._support import checks as check
from ..._support.angles import is_full_turn
from ..._support.types import Array
from ..projector import Projector

_WIDEST = 2**15
_MOST_DETECTORS = 2**17
#: The image widths that the stack kernel serves. A narrower slice stays in the cache by itself.
_STACKED = range(129, 8_000)


class Rays(Projector):
    """The arguments are those of `ParallelBeam`."""

    #: The groups of rays that a view is: "part" or "fan".
    view_groups: ClassVar[str]
    #: Whether its rays are parallel, so that the view at θ + 180° is the mirror image of that at θ.
    is_parallel: ClassVar[bool]
    #: The angle between two columns that lie on an arc about the source. It is 0 for a flat detector.
    arc = 0.0

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        size: int | None = None,
        center: float | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | None = None,
    ) -> None:
        self.angles = np.array(check.finite("angles", angles), dtype=np.float64)
        if self.angles.ndim != 1:
            raise ValueError(f"angles must be a flat list, not of shape {self.angles.shape}")
        self.angles.flags.writeable = False
        self.detectors = check.whole("detectors", detectors, 1, _MOST_DETECTORS)
        self.size = check.whole("size", detectors if size is None else size, 1, _WIDEST)
        self.center = (self.detectors - 1) / 2 if center is None else check.number("center", center)
        self.detector_spacing = check.positive("detector_spacing", detector_spacing)
        pixel = None if pixel_size is None else check.positive("pixel_size", pixel_size)
        source = tuple(self.distances().values()) or None
        self.checked = _core.Beam(
            self.angles.tolist(), self.detectors, self.size, self.center, self.detector_spacing, pixel, source
        )
        super().__init__(self.angles, (self.detectors,), (self.size, self.size), self.checked.pixel_size())
        self._cores: dict[bool, _core.Operator] = {}

    def distances(self) -> dict[str, float]:
        """The arguments that place the source."""
        return {}

    @property
    def slice_spacing(self) -> float:
        """A stack's rows are taken to be as far apart as its columns, and a cone's voxels are cubes."""
        return self.pixel_size if self.slicing.is_volume else self.pitch_at_axis

    @property
    def pitch_at_axis(self) -> float:
        return self.detector_spacing

    @property
    def rays_per_pixel(self) -> float:
        """In each view, at the axis."""
        return self.pixel_size / self.pitch_at_axis

    @property
    def widest(self) -> float:
        """The most pixels that the image can be across."""
        return math.inf

    @abstractmethod
    def angles_at(self, positions: Array) -> Array:
        """From the ray through the axis, for the rays this far along the detector from it."""

    def ray_angles(self) -> Array:
        """[column]: from the ray through the axis."""
        return self.angles_at(self.positions())

    @abstractmethod
    def ray_offsets(self) -> Array:
        """[column]: the signed distance from the axis."""

    @abstractmethod
    def crossing_turns(self) -> Array:
        """[column]: what to add to a view's angle to label the groups other than `view_groups`."""

    @abstractmethod
    def ray_shares(self) -> Array:
        """[view, column]: the angle that a ray stands for, shared with the opposite view that sees its line."""

    @abstractmethod
    def describe_source(self, unit: str) -> str:
        """The start of a sentence."""

    def positions(self) -> Array:
        """[column]: along the detector, from the shadow of the axis."""
        return (np.arange(self.detectors) - self.center) * self.detector_spacing

    @property
    def is_offset(self) -> bool:
        """Whether it is a full turn with the axis well off the middle, so that opposite views widen the field."""
        return abs(self.center / self.detectors - 0.5) > 0.15 and is_full_turn(self.angles)

    def core(self, dtype: np.dtype[Any]) -> _core.Operator:
        """The crate's operator keeps its row norms, so a geometry is set up once for any number of solves."""
        single = dtype == check.SINGLE
        if single not in self._cores:
            stack = self.stack_core(dtype)
            self._cores[single] = stack.operator() if stack else self.checked.operator(single)
        return self._cores[single]

    def stack_core(self, dtype: np.dtype[Any]) -> _core.Stack | None:
        """The crate's operator for stacks, where it serves. That must not depend on the number of slices."""
        return self._stack if dtype == check.SINGLE and self.size in _STACKED else None

    @cached_property
    def _stack(self) -> _core.Stack:
        return self.checked.stack()

    def arguments(self) -> dict[str, Any]:
        return {
            "angles": self.angles,
            "detectors": self.detectors,
            **self.distances(),
            "size": self.size,
            "center": self.center,
            "detector_spacing": self.detector_spacing,
            "pixel_size": self.pixel_size,
        } | ({"curved": True} if self.arc else {})

    def fingerprint(self) -> list[Array]:
        return [self.angles, *(np.array([self.arc]),) * bool(self.arc)]

    def in_pixels(self) -> Self:
        """With the pixel as the unit of length."""
        lengths = (
            name
            for name in self.arguments()
            if name.startswith("source") or name.endswith(("spacing", "_size", "rise"))
        )
        return self.replace(**{name: self.arguments()[name] / self.pixel_size for name in lengths})

    def coarsened(self, view_step: int, binning: int, size: int) -> Self:
        """With fewer views, columns averaged in groups, and `size` pixels across the same field."""
        return self.replace(
            angles=self.angles[::view_step],
            detectors=self.detectors // binning,
            center=(self.center - (binning - 1) / 2) / binning,
            detector_spacing=self.detector_spacing * binning,
            size=size,
            pixel_size=self.pixel_size * self.size / size,
        )

    def scaled(self, factor: float) -> Self:
        """With this many times the pixels along each axis, of the image and of the detector."""
        return self.replace(**self._scaled(factor))

    def _scaled(self, factor: float) -> dict[str, Any]:
        return {
            "detectors": max(1, int(self.detectors * factor + 1e-9)),
            "center": (self.center + 0.5) * factor - 0.5,
            "detector_spacing": self.detector_spacing / factor,
            "size": max(1, int(self.size * factor + 1e-9)),
            "pixel_size": self.pixel_size / factor,
        }
