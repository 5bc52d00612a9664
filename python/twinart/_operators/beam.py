"""The operator that the beams share. Its slices do not depend on each other, which a cone overrides."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import _core
from .._support import angles as _angles
from .._support import checks as check
from .._support.memory import require_memory
from .._support.sampling import spread
from .._support.types import Array
from . import fbp, field
from .base import HELD, Operator, noise_of
from .rays import Rays

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: With fewer views, leaving any out changes the problem too much.
_FEWEST_VIEWS = 12


class Beam(Rays, Operator):
    slice_axis = 0
    is_nonnegative = True
    pixel_size: float

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.data_shape, self.image_shape = (len(self.angles), self.detectors), (self.size, self.size)
        self.shape = (math.prod(self.data_shape), self.size**2)

    def project(self, image: Array, threads: int) -> Array:
        if image.ndim not in (2, 3) or image.shape[-2:] != self.image_shape:
            raise ValueError(f"image has shape {image.shape}, but the geometry's is {self.image_shape}")
        sinograms = self.product(image.reshape(-1, self.shape[1]), False, threads).reshape(-1, *self.data_shape)
        return sinograms[0] if image.ndim == 2 else np.ascontiguousarray(sinograms.swapaxes(0, 1))

    def backproject(self, sinogram: Array, threads: int) -> Array:
        images = self.product(self.members("sinogram", sinogram), True, threads).reshape(-1, *self.image_shape)
        return images[0] if sinogram.ndim == 2 else images

    def product(self, members: Array, transposed: bool, threads: int) -> Array:
        dtype, length = check.precision(members.dtype), self.shape[1 if transposed else 0]
        require_memory("the projection", dtype.itemsize * (2 * len(members) * length + 6 * self.shape[1]))
        results = self.products(None, check.cast("the input", members, dtype), transposed, threads)
        if not math.isfinite(check.magnitude(results)):
            raise ValueError(f"the result overflows {dtype}; rescale the input")
        return results

    def entry_size(self, core: _core.Operator | None, threads: int) -> float:
        return self.pixel_size

    def _entries_per_pixel(self) -> float:
        """In each view."""
        return min(self.detectors / self.size, 1.3 * self.pixel_size / self.pitch_at_axis)

    def to_sparse(self) -> csr_array[Any]:
        from scipy.sparse import csr_array

        require_memory(
            "the matrix", 24 * len(self.angles) * self.shape[1] * self._entries_per_pixel() + 8 * self.shape[0]
        )
        values, columns, offsets = self.core(check.DOUBLE).entries()
        index = np.int32 if len(values) < 2**31 else np.int64
        return csr_array(
            (values, columns.view(np.int32).astype(index, copy=False), offsets.astype(index)), shape=self.shape
        )

    def ray_groups(self, name: str) -> list[Array]:
        views, detectors = self.data_shape
        if name == self.own_groups:
            labels = np.repeat(np.arange(views), detectors)
        else:
            step = _angles.usual_gap(_angles.gaps(self.angles, _angles.TURN)[1])
            labels = np.rint((self.angles[:, None] + self.crossing_turns()) / step).ravel()
        rows = np.lexsort((np.tile(np.arange(detectors), views), labels))
        return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)

    def as_stack(self, name: str, data: Array) -> tuple[Array, bool]:
        shape = data.shape
        if data.ndim in (2, 3) and (shape[0], shape[-1]) == self.data_shape:
            return (data, True) if data.ndim == 3 else (data[:, None], False)
        hint = ""
        if data.ndim in (2, 3) and (shape[-1], shape[0]) == self.data_shape:
            hint = "; it looks transposed, so pass its .T"
        elif data.ndim == 3 and shape[1:] == self.data_shape:
            hint = "; a stack is [view, slice, detector], so swap its first two axes"
        views, detectors = self.data_shape
        raise ValueError(
            f"{name} has shape {shape}, but the geometry has {views} views (angles) of {detectors} detectors{hint}"
        )

    def select(self, views: Array) -> Self:
        angles = self.angles[views]
        # The same operator keeps its set-up.
        return self if np.array_equal(angles, self.angles) else self.replace(angles=angles)

    def sweep_order(self) -> Array:
        return _angles.sweep_order(self.angles)

    def _directions(self) -> Array:
        """Numbers the views from 0 by rising angle, with one number for repeats."""
        order = self.sweep_order()
        turns = np.diff(self.angles[order], prepend=self.angles[order[0]]) / _angles.TURN
        return np.asarray(np.cumsum(np.abs(turns - np.rint(turns)) > 1e-7)[np.argsort(order)])

    def held_out(self) -> Array | None:
        labels = self._directions()
        if (total := labels.max() + 1) < _FEWEST_VIEWS:
            return None
        count = max(2, round(total / HELD))
        return np.isin(labels, ((np.arange(count) + 0.5) * total / count).astype(int))

    def half(self) -> Array:
        return np.asarray(self._directions() % 2 == 0)

    def misfits(self, residual: Array) -> Array:
        """For each view, weighted towards high frequencies.

        Projection damps frequency f by 1 / f in energy, so the plain residual overlooks grain and streaks. The full
        weight f would undo that, but is mostly noise; its square root lies between the two.
        """
        power = np.abs(np.fft.rfft(residual.astype(np.float64))) ** 2
        return np.asarray((power * np.sqrt(np.arange(power.shape[-1]) + 0.5)).sum(axis=(1, 2)))

    def noise_in_image(self, stack: Array) -> float:
        return noise_of(stack) * math.sqrt(len(stack)) * self.pixel_size

    def shaped(self, shape: tuple[int, ...]) -> Self:
        if shape != self.image_shape:
            raise ValueError(f"shape is for a matrix; this geometry's image is {self.image_shape}, not {shape}")
        return self

    def plane(self, stack: Array) -> tuple[Beam, Array] | None:
        return self, stack[:, spread(stack.shape[1], 3)]

    def margin(self, sample: Array, threads: int, *, always: bool) -> int:
        return field.margin(self, sample, threads, always=always)

    def stalled_share(self, damping: float, threads: int) -> float:
        """Its short rays only clip the corners."""
        return 0.0

    def widened(self, margin: int, *, extend: bool) -> tuple[Self, tuple[int, int]]:
        if not margin:
            return self, (0, 0)
        before, after = field.extension(self, margin) if extend else (0, 0)
        detectors = self.detectors + before + after
        wider = self.replace(size=self.size + 2 * margin, detectors=detectors, center=self.center + before)
        return wider, (before, after)

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        if (factor := self.size // size) < 2:
            return self, stack
        step = max(1, min(factor, len(self.angles) // 90))
        binning = max(1, min(self.detectors // 16, int(factor * self.pixel_size / self.pitch_at_axis)))
        coarse = self.coarsened(step, binning, self.size // factor)
        views = stack[::step, :, : coarse.detectors * binning]
        return coarse, views.reshape(*views.shape[:2], coarse.detectors, binning).mean(axis=3)

    def binned(self, across: int, down: int) -> Self:
        """For frames that are binned by these factors, with a pixel for each detector of the field."""
        reach = min(
            2 * np.abs(self.ray_offsets()).max() if self.is_offset else self.detectors * self.pitch_at_axis,
            self.widest * self.pixel_size,
        )
        size = max(1, round(reach / self.pitch_at_axis) // across)
        return self.coarsened(1, across, size).replace(pixel_size=self.pitch_at_axis * across)

    def of_rows(self, rows: Array) -> Self:
        """For some neighbouring rows of the stack, and all the slices that they see."""
        return self

    def require_grid(self) -> None:
        """A beam has one."""

    def filtered_backprojection(self, data: Array, window: str, threads: int) -> Array:
        return fbp.reconstruct(self, data, window, threads)

    def work(self) -> float:
        return float(len(self.angles) * self.size**2)

    def slab_height(self, threads: int) -> int:
        return 32 * -(-threads // 4) if self.stack_core(check.SINGLE) else max(4, threads)

    @property
    def picture_shape(self) -> tuple[int, int]:
        return self.size, self.size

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

    def describe(self, unit: str, slices: int) -> list[str]:
        size, megabytes = f"{slices} × {self.size} × {self.size}", 4e-6 * slices * self.size**2
        return [
            f"{self.describe_source(unit)}, detector pitch {self.detector_spacing:g}{unit}.",
            f"Output: {size} pixels of {self.pixel_size:.6g}{unit}, {megabytes:,.1f} MB.",
        ]
