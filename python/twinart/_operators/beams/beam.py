"""The operator that the parallel and fan beams share, and that a cone builds on."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np

from ... import _core
from ..._support import angles as _angles
from ..._support import checks as check
from ..._support.sampling import spread
from ..._support.types import Array
from ..slicing import Slicing
from ..trajectory import Trajectory, circle
from ..transforms import fbp
from ..transforms.beam_transforms import BeamTransforms
from ..transforms.fast import FastTransforms
from ..transforms.filtering import Window
from . import field
from .coverage import Coverage
from .rays import Rays

#: The field counts as whole if this share of its width is seen from all directions.
_WHOLE = 0.85


class Beam(Rays):
    can_couple_slices = True
    #: As `Slicing.sweep_batch`, where the stack kernel serves.
    sweep_batch = (1, 1)

    @property
    def slicing(self) -> Slicing[Self]:
        return Slicing(self, (32, 4), self.sweep_batch) if self.stack_core(check.SINGLE) else Slicing(self)

    @cached_property
    def fast(self) -> FastTransforms:
        return BeamTransforms(self)

    def total_variation(
        self, core: _core.Operator, b: Array, settings: _core.Settings, across_slices: bool
    ) -> _core.TotalVariation:
        couples = across_slices and self.can_couple_slices
        return _core.TotalVariation(self.stack_core(b.dtype) or core, b.ravel(), settings, couples)

    def entries_per_pixel(self) -> float:
        return min(self.detectors / self.size, 1.3 * self.pixel_size / self.pitch_at_axis)

    def ray_groups(self, name: str) -> list[Array]:
        views, detectors = self.data_shape
        if name == self.view_groups:
            labels = np.repeat(np.arange(views), detectors)
        else:
            step = _angles.usual_gap(_angles.gaps(self.angles, _angles.TURN)[1])
            labels = np.rint((self.angles[:, None] + self.crossing_turns()) / step).ravel()
        rows = np.lexsort((np.tile(np.arange(detectors), views), labels))
        return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)

    def plane(self, stack: Array) -> tuple[Beam, Array] | None:
        return self, stack[:, spread(stack.shape[1], 3)]

    def margin(self, sample: Array, threads: int, *, always: bool, as_released: bool = False) -> int:
        return field.margin(self, sample, threads, always=always, as_released=as_released)

    def widened(self, margin: int, *, extend: bool, keep_grid: bool = False) -> tuple[Self, tuple[int, int]]:
        if not margin:
            return self, (0, 0)
        before, after = field.extension(self, margin) if extend else (0, 0)
        detectors = self.detectors + before + after
        wider = self.replace(
            size=self.size + (0 if keep_grid else 2 * margin), detectors=detectors, center=self.center + before
        )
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
        """For frames that are binned by these factors, with a pixel for each column of the field."""
        reach = min(
            2 * np.abs(self.ray_offsets()).max() if self.is_offset else self.detectors * self.pitch_at_axis,
            self.widest * self.pixel_size,
        )
        size = max(1, round(reach / self.pitch_at_axis) // across)
        return self.coarsened(1, across, size).replace(pixel_size=self.pitch_at_axis * across)

    def of_rows(self, rows: Array) -> Self:
        """For some neighbouring rows of the stack, and all the slices that they see."""
        return self

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        return fbp.reconstruct(self, data, window, threads)

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self)

    def unseen(self) -> str:
        seen = self.coverage
        if seen.wedge:
            return f"the views leave a wedge of {seen.wedge}° unseen"
        if not seen.worst or seen.complete > _WHOLE * self.size:
            return ""
        return (
            f"only the middle {seen.complete:.0f} of the image's {self.size} pixels are seen from all directions, and "
            f"further out up to {seen.worst}° are missing"
        )

    def trajectory(self) -> Trajectory:
        return circle(self.arguments() | {"rows": 1, "center_row": 0.0, "row_spacing": self.detector_spacing})

    def describe(self, unit: str, slices: int) -> list[str]:
        size, megabytes = f"{slices} × {self.size} × {self.size}", 4e-6 * slices * self.size**2
        return [
            f"{self.describe_source(unit)}, detector pitch {self.detector_spacing:g}{unit}.",
            f"Output: {size} pixels of {self.pixel_size:.6g}{unit}, {megabytes:,.1f} MB.",
        ]
