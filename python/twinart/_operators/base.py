"""What a solver asks of a system matrix. Tuning asks its `subsets`, and the cutting of volumes its `slicing`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from .. import _core
from .._support.types import Array
from .grids import Regriddable
from .products import products
from .slicing import Slicing
from .subsets import Subsets
from .trajectory import Trajectory
from .transforms.fast import FastTransforms
from .transforms.filtering import Window


class Operator(Regriddable, ABC):
    """An immutable system matrix, with the shapes that its images and data have.

    Scans keep their data as a stack [view, row, column]. A matrix's views are its rows, of one column each.
    """

    #: (rays, pixels).
    shape: tuple[int, int]
    #: Of one image, which may be a volume, and of its data.
    image_shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    #: The length of a stack's last axis.
    detectors: int
    #: The axis that the slices of a solution run along.
    slice_axis: int
    #: Whether no entry is negative, so that negative data needs a negative image.
    is_nonnegative: bool
    #: Whether its entries can be had, and not only its products.
    has_rows = True
    #: Whether its entries are complex. Solvers then get its `restating.real_form`.
    is_complex = False
    #: Whether its unknowns are the real and imaginary parts of complex ones, in turn.
    has_complex_unknowns = False
    #: Whether it is known where its pixels lie.
    has_grid = True
    #: Whether a solution is a flat vector that `fold` must give its shape.
    needs_folding = False
    #: Whether its total variation can run across the slices of a stack.
    can_couple_slices = False
    #: How many times a Kaczmarz sweep moves each pixel, where that is known.
    updates_per_sweep: int | None = None
    #: In the unit of the matrix's entries; None if it is unknown.
    pixel_size: float | None

    @property
    def slice_spacing(self) -> float | None:
        return self.pixel_size

    @property
    @abstractmethod
    def subsets(self) -> Subsets:
        """How to split the data, for tuning and for the error estimate."""

    @property
    def slicing(self) -> Slicing[Self]:
        """Which rows of a stack each slice needs."""
        return Slicing(self)

    @abstractmethod
    def select(self, views: Array) -> Self:
        """The operator of these views, given as indices or a mask."""

    # The projectors.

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

    def total_variation(
        self, core: _core.Operator, b: Array, settings: _core.Settings, across_slices: bool
    ) -> _core.TotalVariation:
        """The crate's TV solver for [member, ray]. This one works on the rows of any operator."""
        return _core.TotalVariation.on_grid(core, (1, *self.image_shape)[-3:], b.ravel(), settings)

    @abstractmethod
    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        """[member, pixel] from [member, ray], in the precision of the data."""

    @property
    def fast(self) -> FastTransforms | None:
        """Approximate transforms for dense scans, if it has any."""
        return None

    @abstractmethod
    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        """About the size of the largest entries."""

    def stalled_share(self, damping: float, threads: int) -> float:
        """The share of the pixels that only rays weaker than this damping reach, which then hardly move."""
        return 0.0

    @abstractmethod
    def to_sparse(self) -> Any:
        """The matrix in CSR form."""

    def to_dense(self, threads: int) -> Array:
        """In float64, for a small one."""
        return np.asarray(self.to_sparse().toarray(), np.float64)

    @abstractmethod
    def ray_groups(self, name: str) -> list[Array]:
        """The rows in groups that are parallel ("part") or share a source ("fan")."""

    def trajectory(self) -> Trajectory:
        """Where the source and the detector are in each view."""
        raise ValueError("a matrix does not say where its rays run")

    @abstractmethod
    def work(self) -> float:
        """About the number of entries, for each slice."""

    # Users' arrays.

    @abstractmethod
    def public(self) -> Any:
        """What users know this operator as."""

    @abstractmethod
    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        """A user's data as a stack, and whether it had an axis of slices."""

    def from_stack(self, stack: Array, is_stack: bool) -> Array:
        """The inverse of `as_stack`."""
        data = stack.reshape(*stack.shape[:2], *self.data_shape[1:])
        return data if is_stack else data[:, 0]

    def is_batch(self, data: Array) -> bool:
        """Whether a user's data is that of several images."""
        return data.ndim == len(self.data_shape) + 1

    def members(self, name: str, data: Array) -> Array:
        """[member, ray] from a user's data."""
        return self.as_stack(name, data)[0].swapaxes(0, 1).reshape(-1, self.shape[0])

    @property
    @abstractmethod
    def picture_shape(self) -> tuple[int, ...]:
        """Of a slice, where only a picture will do. A matrix that was given a shape may have three axes."""

    def fold(self, image: Array) -> Array:
        """One slice as a picture."""
        return image.reshape(self.picture_shape)

    def unfold(self, picture: Array) -> Array:
        """The inverse of `fold`."""
        return picture.reshape(self.image_shape)

    # Records.

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What outputs record, as values that JSON can hold."""

    @abstractmethod
    def fingerprint(self) -> list[Array]:
        """What `settings` leaves out."""

    def unseen(self) -> str:
        """A clause that says which directions the rays leave out, if that is many."""
        return ""

    def doubts(self) -> tuple[str, ...]:
        """Warnings about what no method can make of these rays."""
        return ()

    def describe(self, unit: str, slices: int) -> list[str]:
        """Sentences for a user. `unit` follows each length."""
        return []
