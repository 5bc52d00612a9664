"""The public face of any path."""

from __future__ import annotations

from typing import Any, Self

from numpy.typing import ArrayLike

from ..._support.types import Array
from ..geometry import Geometry, argument, attach, beam_of
from .vectors import Vectors


class VectorBeam(Geometry, kind=Vectors):
    """Any path: a source, or a direction, and a flat detector for each view.

    Data is [view, row, column], and a volume is [slice, row, column] of cubic voxels. x points right and y up in a
    slice, z points towards slice 0, and the origin is the volume's centre. A cone's rays go on past the detector, which
    may therefore stand inside the volume. `angles` gives each beam's direction about z, and `center` the detector that
    the origin mostly falls on.

    Parameters
    ----------
    vectors : [view, 12]: the source, the detector's middle, the step to the next detector in a row, and the step to
        the next row, each as (x, y, z). Every view must see some of the volume, from outside it.
    detectors, rows : the columns and the rows of a view.
    shape : (slices, rows, columns) of the volume.
    pixel_size : the width of a voxel, in the unit of the vectors. Volumes are attenuation per that unit.
    parallel : the first three numbers of each view are the direction of its rays, and no source.
    """

    def __init__(
        self,
        vectors: ArrayLike,
        detectors: int,
        rows: int,
        shape: tuple[int, ...],
        pixel_size: float = 1.0,
        parallel: bool = False,
    ) -> None:
        attach(self, Vectors(vectors, detectors, rows, shape, pixel_size, parallel).seeing_the_volume())

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some of the constructor's arguments. All others keep their present values."""
        return type(self)(**(beam_of(self).arguments() | changes))

    @property
    def vectors(self) -> Array:
        """[view, 12], as they were given."""
        return beam_of(self).trajectory().vectors

    @property
    def rows(self) -> int:
        """The number of rows of the detector."""
        return int(argument(self, "rows"))

    @property
    def slices(self) -> int:
        """The volume is this many voxels high."""
        return self.image_shape[0]

    @property
    def parallel(self) -> bool:
        """Whether each view's rays are parallel."""
        return bool(argument(self, "parallel"))
