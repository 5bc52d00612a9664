"""A scan that is ready to reconstruct."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._geometry import Geometry
from .._matrix import as_csr
from .._memory import require_memory
from .._types import Array


class Slices(Protocol):
    """Line integrals [view, slice, detector], made on demand. A slice never depends on those read with it."""

    @property
    def shape(self) -> tuple[int, int, int]: ...
    @property
    def files(self) -> tuple[Path, ...]: ...

    def read(self, start: int, stop: int) -> tuple[Array, int]:
        """Some slices, and the number of values in them that had to be repaired."""


class _Given:
    def __init__(self, stack: Array, files: tuple[Path, ...] = ()) -> None:
        self._stack, self.files = stack, files
        self.shape = (stack.shape[0], stack.shape[1], stack.shape[2])

    def read(self, start: int, stop: int) -> tuple[Array, int]:
        return self._stack[:, start:stop], 0


class Scan:
    """Line integrals and their geometry. `load` makes one from a file, whose pixels it reads only when needed.

    Parameters
    ----------
    sinogram : [view, detector] or [view, slice, detector]; with a matrix, [m] or [m, k].
    geometry : a `ParallelBeam`, a `FanBeam` or a matrix.
    """

    def __init__(self, sinogram: ArrayLike, geometry: Any) -> None:
        data = check.numeric("sinogram", sinogram)
        if 0 in data.strides:  # A broadcast array takes no memory until it is worked on.
            require_memory("the sinogram", 4 * data.size)
        check.finite("sinogram", data)
        if isinstance(geometry, Geometry):
            geometry._require_fit("sinogram", data.shape)
        else:
            geometry = as_csr(geometry)
            if data.ndim not in (1, 2) or len(data) != geometry.shape[0]:
                raise ValueError(f"the data has shape {data.shape}, but the matrix has {geometry.shape[0]} rows")
            data = data[..., None]
        if data.size == 0:
            raise ValueError(f"sinogram has shape {data.shape}, which is an empty stack")
        self._set_up(_Given(data if data.ndim == 3 else data[:, None]), geometry, data.ndim == 3)

    @classmethod
    def _lazy(cls, source: Slices, geometry: Geometry, is_stack: bool) -> Scan:
        scan = cls.__new__(cls)
        scan._set_up(source, geometry, is_stack)
        return scan

    def _set_up(self, source: Slices, geometry: Any, is_stack: bool) -> None:
        self._source, self._geometry, self._is_stack = source, geometry, is_stack
        self._views, self._slices = np.arange(source.shape[0]), np.arange(source.shape[1])
        self._notes: tuple[str, ...] = ()
        self._length_unit: str | None = None
        self._folding = "C"

    @property
    def geometry(self) -> Any:
        """A `ParallelBeam` or `FanBeam`, or the sparse matrix if the file held one."""
        return self._geometry

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `sinogram`, known without reading it."""
        detectors = (self._source.shape[2],) if isinstance(self._geometry, Geometry) else ()
        return len(self._views), *([len(self._slices)] if self._is_stack else []), *detectors

    @property
    def sinogram(self) -> Array:
        """The line integrals, read whole on first use. For a large scan, `select` some slices first."""
        return self._whole[0].reshape(self.shape)

    @property
    def repaired(self) -> int:
        """How many dead, zero or NaN values were replaced from their neighbours. This reads the sinogram."""
        return self._whole[1]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read and what was assumed, in sentences."""
        return self._notes

    @property
    def length_unit(self) -> str | None:
        """ "mm" if the file gave its lengths with a unit, and otherwise None."""
        return self._length_unit

    def select(self, views: Any = None, slices: Any = None) -> Scan:
        """A scan of some views and slices, each given as a slice, a list of indices or a mask.

        A single slice number gives a [view, detector] sinogram. The rotation centre stays as it was found.
        """
        scan = copy.copy(self)
        if views is not None:
            picks = _picks("views", views, len(self._views))
            scan._views = self._views[picks]
            geometry = self._geometry
            scan._geometry = (
                geometry.replace(angles=geometry.angles[picks]) if isinstance(geometry, Geometry) else geometry[picks]
            )
        if slices is not None:
            scan._slices = self._slices[_picks("slices", slices, len(self._slices))]
            scan._is_stack = self._is_stack and not isinstance(slices, int | np.integer)
        return scan

    def __repr__(self) -> str:
        return f"Scan(sinogram {list(self.shape)}, {' '.join(repr(self._geometry).split())})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_whole"}

    @cached_property
    def _whole(self) -> tuple[Array, int]:
        return self._read(range(len(self._slices)))

    def _read(self, positions: Sequence[int]) -> tuple[Array, int]:
        """[view, slice, detector] for some of the selected slices, and the number of repairs."""
        if "_whole" in self.__dict__ and self.repaired == 0:
            return self._whole[0][:, list(positions)], 0
        views, _, detectors = self._source.shape
        advice = "; select fewer slices, or use reconstruct_volume"
        require_memory(
            f"a sinogram of {len(positions)} slices", 8 * len(self._views) * len(positions) * detectors, advice
        )
        slices, most = self._slices[list(positions)], max(1, 2**23 // (views * detectors))
        parts, repaired = [], 0
        for run in np.split(slices, np.flatnonzero(np.diff(slices) != 1) + 1):
            for start in range(run[0], run[-1] + 1, most):
                part, count = self._source.read(start, min(start + most, int(run[-1]) + 1))
                parts.append(part[self._views])
                repaired += count
        return np.concatenate(parts, axis=1), repaired


def _picks(name: str, key: Any, count: int) -> Array:
    try:
        picks = np.atleast_1d(np.arange(count)[list(key) if isinstance(key, tuple) else key])
    except (IndexError, TypeError) as error:
        raise ValueError(f"cannot select {name}={key!r} from {count} {name}: {error}") from None
    if picks.ndim != 1 or len(picks) == 0:
        raise ValueError(f"{name}={key!r} selects none of the {count} {name}")
    return picks


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices below `count`, evenly spaced and clear of the ends."""
    return sorted({int((k + 0.5) * count / most) for k in range(most)})
