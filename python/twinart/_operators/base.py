"""What solvers, plans, volumes and reports may ask of a system matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from .. import _core
from .._support.types import Array
from .products import products

#: One view in this many is held out.
HELD = 8


class Operator(ABC):
    """An immutable system matrix, with the shapes that its images and data have.

    Scans keep their data as a stack [view, slice, detector]. A matrix's views are its rows, of one detector each.
    """

    #: (rays, pixels).
    shape: tuple[int, int]
    #: The slices that one image has. None where it is one slice, which depends on its own row of the stack alone.
    depth: int | None = None
    #: Of one image.
    image_shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    #: The axis that the slices of a solution run along.
    slice_axis: int
    #: Whether no entry is negative, so that negative data needs a negative image.
    is_nonnegative: bool
    #: Whether its entries can be had, and not only its products.
    has_rows = True
    #: Whether it is known where its pixels lie.
    has_grid = True
    #: (slices, rows, columns) of the pixels, where the crate's operator does not know that itself.
    grid_shape: tuple[int, ...] | None = None
    #: In the unit of the matrix's entries; None if it is unknown.
    pixel_size: float | None

    @abstractmethod
    def public(self) -> Any:
        """What users know this operator as."""

    # For the solvers.

    @abstractmethod
    def core(self, dtype: np.dtype[Any]) -> _core.Operator:
        """The crate's operator in this precision."""

    def stack_core(self, dtype: np.dtype[Any]) -> _core.Stack | None:
        """The crate's operator for many slices at once, if there is one in this precision."""
        return None

    @abstractmethod
    def project(self, image: Array, threads: int) -> Array:
        """A x for a solution, shaped as the data that it came from."""

    def products(self, core: _core.Operator | None, members: Array, transposed: bool, threads: int) -> Array:
        """A x or Aᵀ y for each of contiguous [member, entry]. `core` is its own in that precision, if it has rows."""
        fastest = self.stack_core(members.dtype) or core or self.core(members.dtype)
        return products(
            fastest, "apply_transposed" if transposed else "apply", members, self.shape[transposed], threads
        )

    @abstractmethod
    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        """About the size of the largest entries."""

    @abstractmethod
    def to_sparse(self) -> Any:
        """The matrix in CSR form."""

    @abstractmethod
    def ray_groups(self, name: str) -> list[Array]:
        """The rows in groups that are parallel ("part") or share a source ("fan")."""

    # For scans.

    @abstractmethod
    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        """A user's data as a stack, and whether it had an axis of slices."""

    def members(self, name: str, data: Array) -> Array:
        """[slice, ray] from a user's data."""
        return self.as_stack(name, data)[0].swapaxes(0, 1).reshape(-1, self.shape[0])

    def from_stack(self, stack: Array, is_stack: bool) -> Array:
        """The inverse of `as_stack`."""
        data = stack.reshape(*stack.shape[:2], *self.data_shape[1:])
        return data if is_stack else data[:, 0]

    def rows_for(self, slices: Array, *, at_axis: bool = False) -> Array:
        """The rows of the stack that see these slices, or only those that see them `at_axis`."""
        return slices

    def slab(self, slices: Array, rows: Array) -> Self:
        """The operator from these slices, and any between them, to these rows."""
        return self

    def heightened(self, most: tuple[float, float]) -> tuple[Self, int]:
        """With all the slices that its rows see, but no more than `most` added above and below; and those above."""
        return self, 0

    @abstractmethod
    def select(self, views: Array) -> Self:
        """The operator of these views, given as indices or a mask."""

    # For plans.

    @abstractmethod
    def sweep_order(self) -> Array:
        """The views in the order that the gauge needs."""

    @abstractmethod
    def held_out(self) -> Array | None:
        """A mask of about one view in eight, with any repeats. None if leaving out any would change too much."""

    @abstractmethod
    def half(self) -> Array:
        """A mask of every other view, with any repeats."""

    @abstractmethod
    def misfits(self, residual: Array) -> Array:
        """The energies of a stack of held-out residuals, in groups that are about independent."""

    @abstractmethod
    def noise_in_image(self, stack: Array) -> float:
        """About the size of the back-projection of a stack's noise. Fine detail makes it too large."""

    @abstractmethod
    def shaped(self, shape: tuple[int, ...]) -> Self:
        """The same, with its pixels on a grid of this shape."""

    def plane(self, stack: Array) -> tuple[Any, Array] | None:
        """The two-dimensional beam that some rows of a stack follow, and those rows. None if there is none."""
        return None

    @abstractmethod
    def margin(self, sample: Array, threads: int, *, always: bool) -> int:
        """The pixels to add on each side of the grid, so that it holds the object of this stack."""

    @abstractmethod
    def stalled_share(self, damping: float, threads: int) -> float:
        """The share of the pixels that only rays weaker than this damping reach, which then hardly move."""

    @abstractmethod
    def widened(self, margin: int, *, extend: bool) -> tuple[Self, tuple[int, int]]:
        """With `margin` more pixels on each side; and the detectors added at each end, if asked to `extend` them."""

    @abstractmethod
    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        """The same problem with images about this many pixels wide, if they are wider."""

    @abstractmethod
    def require_grid(self) -> None:
        """Refuses if the pixels have no known place."""

    @abstractmethod
    def filtered_backprojection(self, data: Array, window: str, threads: int) -> Array:
        """[slice, pixel] from [slice, ray], in the precision of the data."""

    # For volumes and reports.

    @abstractmethod
    def work(self) -> float:
        """About the number of entries, for each slice."""

    @abstractmethod
    def slab_height(self, threads: int) -> int:
        """The fewest slices that keep this many threads at full speed."""

    def sweep_height(self, threads: int) -> int:
        """The same for the methods that sweep, where there is a `stack_core`."""
        return max(4, threads)

    @property
    @abstractmethod
    def picture_shape(self) -> tuple[int, ...]:
        """Of a slice, where only a picture will do. A matrix that was given a shape may have three axes."""

    def fold(self, image: Array) -> Array:
        """One slice as a picture."""
        return image.reshape(self.picture_shape)

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What outputs record, as values that JSON can hold."""

    @abstractmethod
    def fingerprint(self) -> list[Array]:
        """What `settings` leaves out."""

    @abstractmethod
    def describe(self, unit: str, slices: int) -> list[str]:
        """Sentences for a user. `unit` follows each length."""


def noise_of(lines: Array) -> float:
    """From second differences along the last axis."""
    data = lines.astype(np.float64)
    bends = np.abs(np.diff(data, 2))
    noise = np.median(bends[bends > 0]) / (0.6745 * np.sqrt(6)) if bends.any() else 0.0
    return max(float(noise), 1e-3 * float(np.sqrt(np.mean(data**2))))
