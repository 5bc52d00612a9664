"""The operator of a scan geometry. A subclass gives its projectors and its views, and gets the rest from here."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .. import _core
from .._support import checks as check
from .._support.angles import look_like_degrees
from .._support.memory import require_memory
from .._support.types import Array
from .base import Operator
from .slicing import Slicing, VolumeSlicing
from .subsets import Subsets, ViewSubsets
from .transforms.filtering import Window

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Projector(Operator):
    """For one slice, whose data is [view, column]. A subclass gives `arguments` and `core`."""

    #: For outputs' metadata.
    name: ClassVar[str]
    slice_axis = 0
    is_nonnegative = True
    pixel_size: float

    def __init__(
        self, angles: Array, view_shape: tuple[int, ...], image_shape: tuple[int, ...], pixel_size: float
    ) -> None:
        self.angles, self.pixel_size, self.detectors = angles, pixel_size, view_shape[-1]
        self.data_shape, self.image_shape = (len(angles), *view_shape), image_shape
        self.shape, self.updates_per_sweep = (math.prod(self.data_shape), math.prod(image_shape)), len(angles)

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Those of its constructor: `angles`, and values that JSON can hold."""

    def replace(self, **changes: Any) -> Self:
        return type(self)(**(self.arguments() | changes))

    def key(self) -> tuple[Any, ...]:
        """Equal for equal geometries, and hashable."""
        values = self.arguments().items()
        return tuple(
            (name, (value + 0.0).tobytes() if isinstance(value, np.ndarray) else value) for name, value in values
        )

    def angles_look_like_degrees(self) -> bool:
        return look_like_degrees(self.angles)

    def recentred(self, center: float) -> Self:
        """With the rotation axis at this detector."""
        return self.replace(center=center)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments()), ()

    @property
    def subsets(self) -> Subsets:
        return ViewSubsets(self.angles, self.pixel_size, max(self.image_shape[-2:]))

    def select(self, views: Array) -> Self:
        angles = self.angles[views]
        # The same operator keeps its set-up.
        return self if np.array_equal(angles, self.angles) else self.replace(angles=angles)

    def project(self, image: Array, threads: int) -> Array:
        if image.ndim not in (2, 3) or image.shape[-2:] != self.image_shape:
            raise ValueError(f"image has shape {image.shape}, but the geometry's is {self.image_shape}")
        sinograms = self.product(image.reshape(-1, self.shape[1]), False, threads).reshape(-1, *self.data_shape)
        return sinograms[0] if image.ndim == 2 else np.ascontiguousarray(sinograms.swapaxes(0, 1))

    def backproject(self, sinogram: Array, threads: int) -> Array:
        images = self.product(self.members("sinogram", sinogram), True, threads).reshape(-1, *self.image_shape)
        return images if self.is_batch(sinogram) else images[0]

    def product(self, members: Array, transposed: bool, threads: int) -> Array:
        dtype, length = check.precision(members.dtype), self.shape[1 if transposed else 0]
        require_memory("the projection", dtype.itemsize * (2 * len(members) * length + 6 * self.shape[1]))
        results = self.products(None, check.cast("the input", members, dtype), transposed, threads)
        if not math.isfinite(check.magnitude(results)):
            raise ValueError(f"the result overflows {dtype}; rescale the input")
        return results

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        raise ValueError(f"a {self.name} has no formula for filtered back-projection; use an iterative method")

    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        return self.pixel_size

    def entries_per_pixel(self) -> float:
        """About how many rays of a view meet a pixel."""
        return 2.0

    def to_sparse(self) -> csr_array[Any]:
        from scipy.sparse import csr_array

        require_memory(
            "the matrix", 24 * len(self.angles) * self.shape[1] * self.entries_per_pixel() + 8 * self.shape[0]
        )
        values, columns, offsets = self.core(check.DOUBLE).entries()
        index = np.int32 if len(values) < 2**31 else np.int64
        return csr_array(
            (values, columns.view(np.int32).astype(index, copy=False), offsets.astype(index)), shape=self.shape
        )

    def ray_groups(self, name: str) -> list[Array]:
        raise ValueError(f"blocks={name!r} is for parallel and fan beams, not for a {self.name}")

    def work(self) -> float:
        return float(len(self.angles) * math.prod(self.picture_shape))

    def public(self) -> Any:
        return self

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        shape = data.shape
        if data.ndim in (2, 3) and (shape[0], shape[-1]) == self.data_shape:
            return (data, True) if data.ndim == 3 else (data[:, None], False)
        hint = ""
        if data.ndim in (2, 3) and (shape[-1], shape[0]) == self.data_shape:
            hint = "; it looks transposed, so pass its .T"
        elif data.ndim == 3 and shape[1:] == self.data_shape:
            hint = "; a stack is [view, slice, column], so swap its first two axes"
        views, detectors = self.data_shape
        raise ValueError(
            f"{name} has shape {shape}, but the geometry has {views} views (angles) of {detectors} columns{hint}"
        )

    @property
    def picture_shape(self) -> tuple[int, ...]:
        return self.image_shape[-2:]

    def settings(self) -> dict[str, Any]:
        arguments = self.arguments()
        angles = arguments.pop("angles")
        return {
            "type": self.name,
            "views": len(angles),
            "first_angle": angles[0],
            "last_angle": angles[-1],
            **arguments,
        }

    def fingerprint(self) -> list[Array]:
        return [self.angles]


class VolumeProjector(Projector):
    """For rays that cross slices. One image is a whole volume, and its data is the whole stack [view, row, column].

    A subclass also gives the three methods of `slicing.ConeLike`, which say where its rays run in height.
    """

    @abstractmethod
    def shadow(self, heights: Array, *, at_axis: bool) -> Array: ...
    @abstractmethod
    def heights_seen(self) -> Array: ...
    @abstractmethod
    def window(self, slices: range, rows: range) -> Self: ...

    def views_seeing(self, heights: Array) -> Array | None:
        return None

    def central_row(self, height: int) -> int | None:
        return None

    @property
    def slicing(self) -> Slicing[Self]:
        return VolumeSlicing(self)

    def project(self, image: Array, threads: int) -> Array:
        if image.shape != self.image_shape:
            raise ValueError(f"image has shape {image.shape}, but the geometry's volume is {self.image_shape}")
        return self.product(image.reshape(1, -1), False, threads).reshape(self.data_shape)

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        if data.shape == self.data_shape:
            return data, True
        hint = "; its axes must be in that order" if sorted(data.shape) == sorted(self.data_shape) else ""
        raise ValueError(
            f"{name} has shape {data.shape}, but the geometry's [view, row, column] is {self.data_shape}{hint}"
        )

    def from_stack(self, stack: Array, is_stack: bool) -> Array:
        return stack

    def members(self, name: str, data: Array) -> Array:
        return self.as_stack(name, data)[0].reshape(1, -1)
