"""A scan that is ready to reconstruct."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._operators import as_operator
from .._operators.geometry import Geometry
from .._support import checks as check
from .._support.digests import digest
from .._support.memory import require_memory
from .._support.types import Array
from .in_memory import in_memory
from .opening_series import in_frames
from .series import TIME, Series
from .sinograms import Sinograms


class Scan:
    """Line integrals and their geometry. `load` makes one from a file, whose pixels it reads only when needed.

    Parameters
    ----------
    sinogram : [view, column] or [view, slice, column], or a series [frame, view, slice, column]; with a matrix,
        [m] or [m, k]. With a geometry, what is NaN or masked counts as never measured.
    geometry : a `ParallelBeam`, a `FanBeam`, a `ConeBeam` or a matrix. That of a series has the angles of one frame,
        or of all in turn.
    """

    #: If it is a series, `_held` is the first member of that.
    _series: Series | None = None
    #: Of the sinogram when it was first handed out.
    _digest: str | None = None

    def __init__(self, sinogram: ArrayLike, geometry: Any) -> None:
        operator, shape = as_operator(geometry), np.shape(sinogram)
        if len(shape) == 4 and operator.subsets.has_views and 0 not in shape:
            if operator.data_shape[0] == shape[1]:
                operator = operator.select(np.tile(np.arange(shape[1]), shape[0]))
            views = np.reshape(np.asanyarray(sinogram), (-1, *shape[2:]))
            self._series = Series.cut_from(in_memory(views, operator), shape[0])
        self._held = in_memory(sinogram, operator) if self._series is None else self._series.first
        if isinstance(geometry, Geometry) and self._series is None:
            self._geometry = geometry

    @cached_property
    def _geometry(self) -> Any:
        return self._held.operator.slicing.selected(self._held.slices).public()

    @property
    def geometry(self) -> Any:
        """The geometry of `sinogram`, or the sparse matrix if the file held one. A series gives its first frame's."""
        return self._geometry

    @property
    def frames(self) -> int | None:
        """How many frames it has, if it is a series in time."""
        return len(self._series) if self._series is not None and self._series.axis == TIME else None

    @property
    def times(self) -> Array | None:
        """The time of each frame in seconds, if the file has them."""
        return None if self._series is None or self._series.times is None else np.array(self._series.times)

    @property
    def channels(self) -> tuple[int, ...] | None:
        """The numbers of its channels, if several were read."""
        return self._series.labels if self._series is not None and self._series.axis != TIME else None

    def _of_each(self, read: Callable[[Sinograms], Array]) -> Array:
        """For a series, with its axis in front."""
        if self._series is None:
            return read(self._held).reshape(self.shape)
        require_memory("the sinograms of a series", 8 * math.prod(self.shape), "; select fewer frames or slices")
        arrays = [read(self._series.members(range(place, place + 1))[0]) for place in range(len(self._series))]
        if len({one.shape for one in arrays}) > 1:
            raise ValueError("the frames differ in their numbers of views; take one with select(frames=k)")
        (stacked := np.reshape(arrays, self.shape)).flags.writeable = False
        return stacked

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `sinogram`, known without reading it."""
        shape = self._held.operator.slicing.sinogram_shape(self._held.slices, self._held.is_stack)
        return shape if self._series is None else (len(self._series), *shape)

    @property
    def sinogram(self) -> Array:
        """The line integrals, read whole on first use. For a large scan, `select` some slices first.

        They may be changed in place, and everything that is done with the scan from then on uses the change.
        Those of a series have its frames or channels in front, and cannot be changed.
        """
        if self._series is not None:
            return self._of_each(lambda member: member.read_rows(member.rows)[0])
        stack = self._held.whole[0]
        self._digest = self._digest or digest(stack)
        return stack.reshape(self.shape)

    @sinogram.setter
    def sinogram(self, values: ArrayLike) -> None:
        if (new := check.numeric("sinogram", values, or_complex=np.iscomplexobj(self.sinogram))).shape != self.shape:
            raise ValueError(f"the sinogram has shape {self.shape}, not {new.shape}; make a new Scan for another")
        np.copyto(self.sinogram, new)

    def _current(self) -> Sinograms:
        if self._digest is None or (now := digest(stack := self._held.whole[0])) == self._digest:
            return self._held
        return self._held.edited(check.finite("the edited sinogram", stack.copy(), or_complex=True), now)

    def __getstate__(self) -> dict[str, Any]:
        return {"_held": self._current()} | ({} if self._series is None else {"_series": self._series})

    @property
    def missing(self) -> Array:
        """True where no reading was made, shaped as `sinogram`, which only bridges those gaps."""
        return self._of_each(lambda member: member.missing)

    @property
    def repaired(self) -> int:
        """How many dead, zero or NaN values were replaced from their neighbours. This reads the sinogram."""
        return self._held.whole[1]

    @property
    def _leader(self) -> Sinograms:
        return self._held if self._series is None else self._series.leader

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read and what was assumed, in sentences."""
        return self._leader.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `load` warned of: the doubts that may leave the image wrong."""
        return self._leader.warnings

    @property
    def length_unit(self) -> str | None:
        """ "mm" if the file gave its lengths with a unit, and otherwise None."""
        return self._held.length_unit

    @property
    def roll(self) -> float:
        """The lean of the axis that was taken out, in radians; positive if its top leant to the higher columns."""
        return self._held.roll

    @property
    def shifts(self) -> Array:
        """[view, 2]: the shifts that were taken out, down and to the right, in pixels of `sinogram`."""
        held = self._held
        return np.zeros((len(held.views), 2)) if held.shifts is None else held.shifts[held.views]

    def select(self, views: Any = None, slices: Any = None, frames: Any = None) -> Scan:
        """A scan of some views and slices, each given as a slice, a list of indices or a mask.

        A single slice number gives a [view, column] sinogram. The rotation centre stays as it was found.
        A cone's slices are those of the volume, and its sinogram keeps the rows that see them. A run of
        neighbouring slices is a preview: "auto" and "learned" then give the pixels of the whole volume.
        `frames` picks from a series' frames or channels, and a single number gives a plain scan.
        """
        if self._series is not None:
            series = self._series.select(views, slices, frames)
            return scan_of(series.first if isinstance(frames, int | np.integer) else series)
        if frames is not None:
            raise ValueError("this scan is no series; load(path, frames=N) cuts a long scan into one")
        part = self._current().select(views, slices)
        return scan_of(part if part.is_stack else replace(part, stands_alone=True))

    def __repr__(self) -> str:
        return f"Scan(sinogram {list(self.shape)}, {' '.join(repr(self._geometry).split())})"


def scan_of(held: Sinograms | Series) -> Scan:
    scan = Scan.__new__(Scan)
    scan._held, scan._series = (held.first, held) if isinstance(held, Series) else (held, None)
    return scan


def sinograms_of(scan: Scan) -> Sinograms:
    """Of a series, the first member."""
    return scan._current()


def series_of(scan: Scan, frames: int | None = None) -> Series | None:
    """The series that it is, or that it gives as this many frames."""
    if frames is None or (scan._series is not None and scan.frames == frames):
        return scan._series
    if scan._series is not None:
        raise ValueError(
            f"frames is {frames}, but the scan is a series of {len(scan._series)} already; give frames to load"
        )
    return in_frames(scan._current(), frames)


def as_one(scans: Any) -> Any:
    """A list of `Scan`s as a series, and anything else as it is."""
    if not isinstance(scans, list | tuple) or not any(isinstance(one, Scan) for one in scans):
        return scans
    if not all(isinstance(one, Scan) and one._series is None for one in scans):
        raise TypeError("a list must hold only Scans, none of which is a series itself")
    return scan_of(Series.of_scans([one._current() for one in scans]))
