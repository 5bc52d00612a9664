"""A scan that is ready to reconstruct."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._operators import Operator, as_operator
from .._operators.geometry import Geometry
from .._prepare.gaps import has_gaps
from .._prepare.slices import Given
from .._support import checks as check
from .._support.decisions import Decision
from .._support.digests import digest
from .._support.memory import require_memory
from .._support.types import Array
from .sinograms import Sinograms


class Scan:
    """Line integrals and their geometry. `load` makes one from a file, whose pixels it reads only when needed.

    Parameters
    ----------
    sinogram : [view, detector] or [view, slice, detector]; with a matrix, [m] or [m, k]. With a geometry,
        what is NaN or masked counts as never measured.
    geometry : a `ParallelBeam`, a `FanBeam`, a `ConeBeam` or a matrix.
    """

    #: Of the sinogram when it was first handed out.
    _digest: str | None = None

    def __init__(self, sinogram: ArrayLike, geometry: Any) -> None:
        self._held = in_memory(sinogram, as_operator(geometry))
        if isinstance(geometry, Geometry):
            self._geometry = geometry

    @cached_property
    def _geometry(self) -> Any:
        return self._held.operator.slicing.selected(self._held.slices).public()

    @property
    def geometry(self) -> Any:
        """The geometry of `sinogram`, or the sparse matrix if the file held one."""
        return self._geometry

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `sinogram`, known without reading it."""
        return self._held.operator.slicing.sinogram_shape(self._held.slices, self._held.is_stack)

    @property
    def sinogram(self) -> Array:
        """The line integrals, read whole on first use. For a large scan, `select` some slices first.

        They may be changed in place, and everything that is done with the scan from then on uses the change.
        """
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
        return {"_held": self._current()}

    @property
    def missing(self) -> Array:
        """True where no reading was made, shaped as `sinogram`, which only bridges those gaps."""
        return self._held.missing.reshape(self.shape)

    @property
    def repaired(self) -> int:
        """How many dead, zero or NaN values were replaced from their neighbours. This reads the sinogram."""
        return self._held.whole[1]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read and what was assumed, in sentences."""
        return self._held.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `load` warned of: the doubts that may leave the image wrong."""
        return self._held.warnings

    @property
    def length_unit(self) -> str | None:
        """ "mm" if the file gave its lengths with a unit, and otherwise None."""
        return self._held.length_unit

    @property
    def roll(self) -> float:
        """The lean of the axis that was taken out, in radians; positive if its top leant to the higher detectors."""
        return self._held.roll

    @property
    def shifts(self) -> Array:
        """[view, 2]: the shifts that were taken out, down and to the right, in pixels of `sinogram`."""
        held = self._held
        return np.zeros((len(held.views), 2)) if held.shifts is None else held.shifts[held.views]

    def select(self, views: Any = None, slices: Any = None) -> Scan:
        """A scan of some views and slices, each given as a slice, a list of indices or a mask.

        A single slice number gives a [view, detector] sinogram. The rotation centre stays as it was found.
        A cone's slices are those of the volume, and its sinogram keeps the rows that see them. A run of
        neighbouring slices is a preview: "auto" and "learned" then give the pixels of the whole volume.
        """
        part = self._current().select(views, slices)
        return scan_of(part if part.is_stack else replace(part, stands_alone=True))

    def __repr__(self) -> str:
        return f"Scan(sinogram {list(self.shape)}, {' '.join(repr(self._geometry).split())})"


def in_memory(sinogram: ArrayLike, operator: Operator) -> Sinograms:
    has_views = operator.subsets.has_views
    data = check.numeric("sinogram", check.unmasked(sinogram) if has_views else sinogram, or_complex=not has_views)
    if 0 in data.strides:  # A broadcast array takes no memory until it is worked on.
        require_memory("the sinogram", 4 * data.size)
    missing = np.isnan(data) if has_views and has_gaps(data) else None
    check.finite("sinogram", data if missing is None or missing.all() else np.where(missing, 0, data), or_complex=True)
    stack, is_stack = operator.as_stack("sinogram", data)
    if data.size == 0:
        raise ValueError(f"sinogram has shape {data.shape}, which is an empty stack")
    if missing is None:
        return Sinograms.of(Given(stack), operator, is_stack)
    note = f"Missing readings: {100 * missing.mean():.2g}% are NaN or masked, and are left out of the fit."
    decisions = (Decision("missing-readings", True, note),)
    return Sinograms.of(Given(stack), operator, is_stack, has_gaps=True, decisions=decisions)


def scan_of(sinograms: Sinograms) -> Scan:
    scan = Scan.__new__(Scan)
    scan._held = sinograms
    return scan


def sinograms_of(scan: Scan) -> Sinograms:
    return scan._current()
