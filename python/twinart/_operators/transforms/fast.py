"""What the fast methods ask of a geometry. It works in float32, with the pixel as the unit of length."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._support.types import Array, Box


class Tiles(Protocol):
    """The transforms that work a tile of the image at a time, and so can leave out tiles and rows."""

    def within(self, box: Box) -> FastTransforms:
        """The same, whose back-projections may be zero outside the box."""

    def add_rows(
        self,
        block: Array,
        first: int,
        volume: Array,
        threads: int,
        window: str,
        signs: Array | None,
        gain: Callable[[Array], Array] | None,
    ) -> None:
        """Adds what a cone's rows from `first` on give to `reconstruct`."""

    def project_rows(self, images: Array, rows: range, threads: int) -> Array:
        """Some rows of about what `project` gives, many times faster."""


class FastTransforms(Protocol):
    @property
    def cutoff(self) -> float:
        """The highest frequency that they keep, in cycles per pixel."""

    @property
    def detectors_per_pixel(self) -> float:
        """At the axis."""

    @property
    def radius(self) -> float:
        """Of the circle that is measured from every direction, in pixels."""

    @property
    def is_gridded(self) -> bool:
        """Whether both transforms work in the spectrum, as they do for parallel rays."""

    @property
    def tiles(self) -> Tiles | None:
        """For a fan or a cone with a flat detector."""

    @property
    def inverts(self) -> bool:
        """Whether `reconstruct` undoes `project`, so that a prior can be solved in the image.

        On a helix it does not at the ends, and in laminography nowhere.
        """

    @property
    def normal_gain(self) -> float:
        """AᵀA is about the filter of this over the frequency, in cycles per pixel."""

    @property
    def density(self) -> float:
        """The directions in half a turn, for each pixel of width that is resolved. A missing wedge makes it small."""

    @property
    def density_in_arc(self) -> float:
        """The same, as if the views went on through any missing wedge."""

    def resolution(self, frequencies: Array) -> Array:
        """What `reconstruct` keeps of the data at these frequencies, in cycles per pixel."""

    def reconstruct(
        self,
        stack: Array,
        threads: int,
        window: str = "ramp",
        signs: Array | None = None,
        gain: Callable[[Array], Array] | None = None,
    ) -> Array:
        """[slice, row, column] by filtered back-projection, with each view times its sign. `gain` multiplies the
        filter, at frequencies in cycles per pixel."""

    def project(self, images: Array, threads: int) -> Array:
        """A stack. A cone's outermost slices go on above and below."""


def round_trip(fast: FastTransforms, frequencies: Array) -> Array:
    """What projection and then filtered back-projection keep of these frequencies."""
    within = np.minimum(frequencies, fast.cutoff)
    return np.asarray(fast.resolution(within) * np.sinc(within) * (frequencies <= fast.cutoff))
