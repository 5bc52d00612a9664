"""The operator of any path."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._support import angles as _angles
from ..._support import checks as check
from ..._support.types import Array
from ..beams import field
from ..geometry import face_of
from ..projector import VolumeProjector
from ..slicing import nearest_views
from ..subsets import PathSubsets, Subsets, noise_of
from ..trajectory import Trajectory
from ..transforms import laminography
from ..transforms.exact_transforms import ExactTransforms
from ..transforms.fast import FastTransforms
from ..transforms.filtering import Window

#: A beam that is this far from level, in degrees, sees through a slab and not across a long object.
_STEEP = 10.0
#: The directions that are tried for being measured.
_PLANES = 200


class Vectors(VolumeProjector):
    """The arguments are those of `VectorBeam`."""

    name = "VectorBeam"

    def __init__(
        self,
        vectors: ArrayLike,
        detectors: int,
        rows: int,
        shape: tuple[int, ...],
        pixel_size: float = 1.0,
        parallel: bool = False,
    ) -> None:
        table = np.array(check.numeric("vectors", vectors), np.float64, order="C")
        if table.ndim != 2 or table.shape[1] != 12:
            raise ValueError(f"vectors must be [view, 12], not of shape {table.shape}")
        if np.shape(shape) != (3,):
            raise ValueError(f"shape must be (slices, rows, columns), not {shape!r}")
        table.flags.writeable = False
        frame = check.whole("rows", rows, 1), check.whole("detectors", detectors, 1)
        shape, pixel = (
            tuple(check.whole("each of shape", n, 1) for n in shape),
            check.positive("pixel_size", pixel_size),
        )
        self._path = path = Trajectory(table, frame[1], frame[0], shape, pixel, check.switch("parallel", parallel))
        self._checked = _core.Beam.of_vectors(table.ravel(), frame, shape, pixel, path.parallel)
        super().__init__(path.angles, frame, shape, pixel)
        self.angles.flags.writeable, self.updates_per_sweep = False, None
        #: Then every slice is in nearly every row, and the volume is taken to hold the object's whole thickness.
        self.is_steep = bool(np.abs(path.directions[:, 2]).max() > math.sin(math.radians(_STEEP)))
        #: The heights of that thickness. A part of the volume keeps those of the whole.
        self._slab = np.array([-0.5, shape[0] - 0.5])
        self._cores: dict[bool, _core.Operator] = {}

    @classmethod
    def of(cls, path: Trajectory) -> Vectors:
        return Vectors(path.vectors, path.detectors, path.rows, path.shape, path.pixel_size, path.parallel)

    def _along(self, path: Trajectory) -> Self:
        """A piece or a copy of this scan. Whatever has made its vectors, it has only those."""
        other = Vectors.of(path)
        other.is_steep = self.is_steep
        other._slab = self._slab if path.shape[0] == self.image_shape[0] else other._slab
        return cast(Self, other)

    def seeing_the_volume(self) -> Self:
        """Itself, checked as a user's own vectors are."""
        if (view := self._checked.first_blind_view()) is not None:
            raise ValueError(
                f"view {view}: its rays all miss the volume; check its vectors, shape and pixel_size, or leave it out"
            )
        return self

    def trajectory(self) -> Trajectory:
        return self._path

    def public(self) -> Any:
        return face_of(self)

    def arguments(self) -> dict[str, Any]:
        names = ("vectors", "detectors", "rows", "shape", "pixel_size", "parallel")
        return {name: getattr(self._path, name) for name in names}

    def core(self, dtype: np.dtype[Any]) -> _core.Operator:
        if (single := dtype == check.SINGLE) not in self._cores:
            self._cores[single] = self._checked.operator(single)
        return self._cores[single]

    def total_variation(
        self, core: _core.Operator, b: Array, settings: _core.Settings, across_slices: bool
    ) -> _core.TotalVariation:
        return _core.TotalVariation(core, b.ravel(), settings, False)

    def entries_per_pixel(self) -> float:
        return float((1 + 2 * self._detectors_per_pixel) ** 2)

    def angles_look_like_degrees(self) -> bool:
        return False

    # Views.

    @cached_property
    def subsets(self) -> Subsets:
        """The views stay in their order, unless that by angle or by height makes a far shorter path."""
        path = self._path
        starts = path.directions * path.half_sizes.max() if path.parallel else path.sources
        places = np.hstack([starts, path.middles])
        orders = np.arange(len(places)), _angles.sweep_order(self.angles), np.argsort(path.middles[:, 2], kind="stable")
        lengths = [np.linalg.norm(np.diff(places[order], axis=0), axis=1).sum() for order in orders]
        order = orders[np.argmin(np.multiply(lengths, [1, 1.5, 1.5]))]
        width = max(self.image_shape)
        return PathSubsets(self.angles, self.pixel_size, width, order, path.vectors, path.directions)

    def for_transposed_frames(self) -> Self | None:
        path, order = self._path, _angles.sweep_order(self.angles)
        turns = np.diff(path.directions[order], axis=0)
        down, across = (
            np.abs(np.sum(turns * steps[order[1:]], axis=1) / np.linalg.norm(steps[order[1:]], axis=1)).sum()
            for steps in (path.row_steps, path.detector_steps)
        )
        return self._along(path.transposed()) if down > 1.2 * across + 1e-9 else None

    def select(self, views: Array) -> Self:
        vectors = self._path.vectors[views]
        return (
            self if np.array_equal(vectors, self._path.vectors) else self._along(replace(self._path, vectors=vectors))
        )

    @cached_property
    def _centre(self) -> tuple[Array, Array, Array]:
        """`Trajectory.shadows` of the volume's centre, in the views that have it in front of them."""
        rows, detectors, scales = (shadow[:, 0] for shadow in self._path.shadows(np.zeros((1, 3))))
        ahead = np.isfinite(scales)
        return (rows[ahead], detectors[ahead], scales[ahead]) if ahead.any() else (np.zeros(1), np.zeros(1), np.ones(1))

    @property
    def center(self) -> float:
        return float(np.median(self._centre[1]))

    @property
    def magnification(self) -> float:
        return float(np.median(self._centre[2]))

    @property
    def detector_spacing(self) -> float:
        return float(np.median(np.linalg.norm(self._path.detector_steps, axis=1)))

    @property
    def _detectors_per_pixel(self) -> float:
        return self.pixel_size * self.magnification / self.detector_spacing

    def distances(self) -> dict[str, float]:
        """As a cone's, for a usual view."""
        if self._path.parallel:
            return {}
        length = float(np.median(np.linalg.norm(self._path.middles - self._path.sources, axis=1)))
        return {"source_origin": length / self.magnification, "source_detector": length}

    def recentred(self, center: float) -> Self:
        return self._along(self._path.moved(detectors=self.center - center))

    # Heights.

    def _level_shadows(self, heights: Array, reach: float) -> Array:
        """[view, point]: the rows of the grid's corners at these heights, or with a `reach` of 0 of its middle."""
        points = np.tile(self._path.corners()[::2] * reach, (len(heights), 1))
        points[:, 2] = np.repeat(((self.image_shape[0] - 1) / 2 - heights) * self.pixel_size, 4)
        return self._path.shadows(points)[0]

    def shadow(self, heights: Array, *, at_axis: bool) -> Array:
        # A ray's footprint reaches into the next slices.
        spread = heights if at_axis else np.r_[heights - 1, heights + 1]
        rows = self._level_shadows(spread, float(not at_axis))
        return np.array([-1.0, self.data_shape[1]]) if self.is_steep or np.isnan(rows).any() else rows

    def views_seeing(self, heights: Array) -> Array | None:
        if self.is_steep:
            return None
        rows = self._level_shadows(heights, 1.0)
        return nearest_views(np.nan_to_num(np.maximum(rows.min(axis=1) - self.data_shape[1], -1 - rows.max(axis=1))))

    def central_row(self, height: int) -> int | None:
        rows = self._level_shadows(np.array([height]), 0.0)
        seen = rows[(rows > -0.5) & (rows < self.data_shape[1] - 0.5)]
        return round(np.median(seen)) if len(seen) else self.data_shape[1] // 2

    def heights_seen(self) -> Array:
        path, slices = self._path, self.image_shape[0]
        if self.is_steep:
            return self._slab
        ends, ways = path.corner_rays()
        level = np.maximum(np.hypot(ways[..., 0], ways[..., 1]), 0.5)
        nearest = -np.sum(ends[..., :2] * ways[..., :2], axis=2) / level**2
        reach = np.array([-1, 1])[:, None, None] * np.hypot(*path.half_sizes[:2]) / level
        return np.asarray((slices - 1) / 2 - (ends[..., 2] + (nearest + reach) * ways[..., 2]) / self.pixel_size)

    def window(self, slices: range, rows: range) -> Self:
        path, (count, *plane) = self._path, self.image_shape
        if (slices, rows) == (range(count), range(path.rows)):
            return self
        centre = [0, 0, (count - slices.start - slices.stop) / 2 * self.pixel_size]
        path = path.moved(volume=np.array(centre), rows=(rows.start + rows.stop - path.rows) / 2)
        part = self._along(replace(path, rows=len(rows), shape=(len(slices), *plane)))
        part._slab = self._slab - slices.start
        return part

    # Other grids.

    def margin(self, sample: Array, threads: int, *, always: bool, as_released: bool = False) -> int:
        """The object is wider than the volume if it has a shadow where the volume's ends, or the detector does."""
        path, views = self._path, sample.mean(axis=1, dtype=np.float64)
        places = np.nan_to_num(path.shadows(path.corners())[1], nan=self.detectors / 2)
        ends = np.clip(np.rint([places.min(axis=1), places.max(axis=1)]), 0, self.detectors - 1).astype(int)
        edges = views[np.arange(len(views)), ends].max(axis=0)
        least = field.SIGNIFICANT * np.percentile(views, 99) + 3 * noise_of(views)
        if not always and not np.percentile(edges, 90) > least > 0:
            return 0
        width, widest = max(self.image_shape[1:]), field.WIDENING[1] if self.is_steep else 1.5
        reach = np.inf if path.parallel else np.abs(path.sources[:, :2] / path.half_sizes[:2]).max(axis=1)
        is_beside = np.abs(path.sources[:, 2]) <= path.half_sizes[2] if self.is_steep else True
        room = np.min(np.broadcast_to(reach, len(views)), initial=np.inf, where=is_beside)
        return max(0, int(width * (min(widest, 0.95 * room) - 1) / 2))

    def widened(self, margin: int, *, extend: bool, keep_grid: bool = False) -> tuple[Self, tuple[int, int]]:
        """A thin section keeps its proportions."""
        if not margin:
            return self, (0, 0)
        slices, *plane = self.image_shape
        plane = [count + 2 * (0 if keep_grid else margin * count // max(plane)) for count in plane]
        more = round(margin * self._detectors_per_pixel) if extend else 0
        return self._along(replace(self._path, shape=(slices, *plane), detectors=self.detectors + 2 * more)), (
            more,
            more,
        )

    def reduced(self, stack: Array, size: int) -> tuple[Self, Array]:
        if (factor := min(max(self.image_shape[1:]) // size, min(self.image_shape))) < 2:
            return self, stack
        step = max(1, min(factor, len(self.angles) // 90))
        binning = max(1, min(self.detectors // 16, self.data_shape[1], int(factor * self._detectors_per_pixel)))
        path = replace(self._path, vectors=self._path.vectors[::step]).binned(binning, binning).coarsened(factor)
        kept = stack[::step, : path.rows * binning, : path.detectors * binning]
        blocks = kept.reshape(len(kept), kept.shape[1] // binning, binning, path.detectors, binning)
        return self._along(path), blocks.mean(axis=(2, 4))

    # Filtered back-projection.

    @cached_property
    def fast(self) -> FastTransforms | None:
        if laminography.objection(self._path):
            return None
        return ExactTransforms(
            self, self._detectors_per_pixel, len(self.angles) * np.pi / _angles.coverage(self.angles)
        )

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        if cause := laminography.objection(self._path):
            raise ValueError(f"there is no formula for FBP on this path, as {cause}; use auto or an iterative method")
        volume = np.zeros(self.shape[1], data.dtype)
        for path, views in laminography.filtered(self._path, data.reshape(self.data_shape), window, threads):
            volume += Vectors.of(path).core(data.dtype).apply_transposed(views.ravel(), threads)
        return volume[None]

    # Records.

    def settings(self) -> dict[str, Any]:
        arguments = {name: value for name, value in self.arguments().items() if name != "vectors"}
        usual = {"center": self.center, "detector_spacing": self.detector_spacing}
        return {"type": self.name, "views": len(self.angles), **arguments, **usual}

    def fingerprint(self) -> list[Array]:
        return [self._path.vectors]

    def unseen(self) -> str:
        """A plane is measured if some ray lies in it, so those are sought that have every view's rays on one side."""
        steps, ways = np.arange(_PLANES) + 0.5, self._path.directions
        turns, heights = steps * np.pi * (1 + math.sqrt(5)), steps / _PLANES
        normals = np.stack([np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights])
        sides = ways @ normals
        share = np.mean((sides.min(axis=0) > 0.05) | (sides.max(axis=0) < -0.05))
        return f"the views leave {share:.0%} of the directions unseen" if share > 0.02 else ""

    def describe(self, unit: str, slices: int) -> list[str]:
        low, high = np.round(np.degrees(np.percentile(np.arcsin(-self._path.directions[:, 2]), [0, 100])), 1) + 0.0
        beam = "Parallel beam" if self._path.parallel else f"Cone beam of magnification {self.magnification:.4g}"
        raised = f"{low:g}°" if low == high else f"{low:g}° to {high:g}°"
        rows, columns = self.picture_shape
        return [
            f"{beam}, raised by {raised}, detector pitch {self.detector_spacing:g}{unit}.",
            f"Output: {slices} × {rows} × {columns} pixels of {self.pixel_size:.6g}{unit}, "
            f"{4e-6 * slices * rows * columns:,.1f} MB.",
        ]
