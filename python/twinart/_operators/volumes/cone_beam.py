"""The public cone beam, whose operator depends on its path: a circle, a helix, or one that is tilted."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..._support import checks as check
from ..._support.types import Array
from ..geometry import Geometry, argument, attach, beam_of
from ..projector import VolumeProjector
from .cone import Cone
from .helix import Helix
from .tilted_cone import TiltedCone


def cone_of(*, rise: float = 0.0, tilt: float = 0.0, **arguments: Any) -> VolumeProjector:
    if check.number("tilt", tilt):
        return TiltedCone(rise=rise, tilt=tilt, **arguments)
    return Helix(rise=rise, **arguments) if check.number("rise", rise) else Cone(**arguments)


class ConeBeam(Geometry, kind=cone_of):
    """A cone beam: a `FanBeam` whose detector has rows, with row 0 on top.

    Data is [view, row, column], and a volume is [slice, row, column] of cubic voxels, with slice 0 on top. An entry
    of the matrix is the length of a ray above a pixel, times the share of its row that the voxel covers there.

    Parameters
    ----------
    rows : the number of rows of the detector. None may lie over 45° from the source's plane.
    slices : the volume's height in voxels; by default the detector's, as seen at the axis, and a helix's travel.
    center_row : the 0-based row that the source's plane meets; by default (rows − 1) / 2.
    row_spacing : the pitch of the rows; by default `detector_spacing`.
    center_slice : the 0-based slice that this plane meets, inside the volume or not; by default (slices − 1) / 2.
    rise : for a helix, how far source and detector move towards slice 0 in one turn. They are at `center_slice` at the
        mean of the angles, which must count on past a full turn.
    tilt : for laminography, the angle in radians by which the source is raised towards slice 0. The detector faces it
        through the axis at `center_slice`, and its rows stay level. The volume must hold the object's whole thickness.
    curved : bend the detector's rows into arcs about the source. It does not go with `tilt`.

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
        rise: float = 0.0,
        tilt: float = 0.0,
        curved: bool = False,
    ) -> None:
        given: dict[str, Any] = {"angles": angles, "detectors": detectors, "rows": rows, "size": size, "slices": slices}
        given |= {"source_origin": source_origin, "source_detector": source_detector, "pixel_size": pixel_size}
        given |= {"center": center, "center_row": center_row, "center_slice": center_slice}
        given |= {"detector_spacing": detector_spacing, "row_spacing": row_spacing}
        attach(self, cone_of(**given, rise=rise, tilt=tilt, curved=curved))

    @property
    def source_origin(self) -> float:
        """The distance from the source to the rotation axis."""
        return float(argument(self, "source_origin"))

    @property
    def source_detector(self) -> float:
        """The distance from the source to the detector."""
        return float(argument(self, "source_detector"))

    @property
    def rows(self) -> int:
        """The number of rows of the detector."""
        return int(argument(self, "rows"))

    @property
    def slices(self) -> int:
        """The volume is this many voxels high."""
        return int(argument(self, "slices"))

    @property
    def center_row(self) -> float:
        """The 0-based row that the source's plane meets."""
        return float(argument(self, "center_row"))

    @property
    def center_slice(self) -> float:
        """The 0-based slice that the source's plane meets."""
        given = argument(self, "center_slice")
        return (self.slices - 1) / 2 if given is None else float(given)

    @property
    def row_spacing(self) -> float:
        """The pitch of the rows."""
        return float(argument(self, "row_spacing"))

    @property
    def rise(self) -> float:
        """How far source and detector move towards slice 0 in one turn."""
        return float(argument(self, "rise"))

    @property
    def tilt(self) -> float:
        """The angle by which the source is raised, in radians."""
        return float(argument(self, "tilt"))

    @property
    def curved(self) -> bool:
        """Whether the detector's rows are arcs about the source."""
        return bool(argument(self, "curved"))

    @property
    def vectors(self) -> Array:
        """[view, 12], as `VectorBeam` takes them. For a curved detector they are of the flat one that touches it."""
        return beam_of(self).trajectory().vectors
