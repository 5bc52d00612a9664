"""A scan without its metal, which is solved as any other and then gets the metal back.

An image of the body and one of the metal are made on a coarse grid. Their projections then mend each row of the scan as
it is read. A stack's rows get theirs one slab at a time, and a cone's from one coarse volume.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._operators import Beam
from .._prepare.gaps import bridged, has_gaps
from .._prepare.slices import RowByRow, Slices
from .._solvers.fast_tv import ROUGH_STEPS, ImageProblem
from .._support.activity import tick
from .._support.parallel import in_parallel
from .._support.sampling import rows_at_once
from .._support.types import Array
from . import metal_shapes
from .metal_trace import Trace

#: Images of the body that are made in turn, after the first by interpolation.
_ROUNDS = 2
#: The weight of their total variation, over the noise. It is strong, as only their projections are used.
_STRENGTH = 12.0
#: A ray meets metal if it crosses this many coarse pixels of what is at the threshold.
_GRAZING = 0.15
#: Streaks are at least this share of an image, or this share of its variation. Mending dense grains removes less.
_STREAKY, _OF_THE_VARIATION = 0.02, 0.025
#: Metal that lies in this share of the rays through the object, as a can does, leaves nothing to mend them by.
_ENCLOSING = 0.85


def shrunk(stack: Array, across: int, down: int = 1) -> Array:
    """The means of these many detector pixels, and rows."""
    views, rows, detectors = stack.shape
    rows, detectors, down = max(1, rows // down), detectors // across, min(down, rows)
    means = np.zeros((views, rows, detectors), np.float32)
    for row, column in np.ndindex(down, across):
        means += stack[:, row : rows * down : down, column : detectors * across : across]
    means /= across * down
    return means


def _stretched(values: Array, factor: float, places: range, axis: int) -> Array:
    """At some places of an axis that has this many times the pixels."""
    if factor == 1 and len(places) == values.shape[axis]:
        return values
    among = np.clip((np.array(places) + 0.5) / factor - 0.5, 0, values.shape[axis] - 1)
    below, shape = among.astype(int), [-1 if other_axis == axis else 1 for other_axis in range(values.ndim)]
    low, high = (values.take(np.minimum(below + step, values.shape[axis] - 1), axis) for step in (0, 1))
    return np.asarray(low + (high - low) * np.float32(among - below).reshape(shape))


def _projected(beam: Beam, images: Array, threads: int, rows: range | None = None) -> Array:
    """In the unit of the line integrals. `rows` are some of a cone's."""
    if (tiles := beam.fast.tiles) is not None:
        views = tiles.project_rows(
            images, rows or range(beam.data_shape[1] if beam.slicing.is_volume else len(images)), threads
        )
    else:
        beam = beam if rows is None else beam.slicing.part(np.arange(len(images)), np.array(rows), "none")[0]
        views = beam.fast.project(images, threads)
    return views * np.float32(beam.pixel_size)


def back_projected(beam: Beam, stack: Array, threads: int, signs: Array | None = None) -> Array:
    """As attenuation."""
    return beam.fast.reconstruct(np.ascontiguousarray(stack, np.float32), threads, "ramp", signs) / np.float32(
        beam.pixel_size
    )


@dataclass(frozen=True, eq=False)
class Separated:
    """[slice, row, column]: the body on a coarse grid, and what the metal adds to it on one twice as fine."""

    body: Array
    metal: Array
    #: The coarse stack without the metal.
    mended: Array

    @classmethod
    def of(cls, beam: Beam, stack: Array, threshold: float, threads: int) -> Separated | None:
        """From the coarse beam's stack. None if nothing reaches the threshold, or only what encloses the rest."""
        from scipy.ndimage import maximum_filter

        image, is_volume = back_projected(beam, stack, threads), beam.slicing.is_volume
        if not (is_dense := image > threshold).any():
            return None
        rows = range(stack.shape[1])
        rough = _projected(beam, maximum_filter(is_dense, (1 + 2 * is_volume, 3, 3)).astype(np.float32), threads)
        is_shadow, axes = stack > stack.mean(axis=(0, 2), keepdims=True) / 4, None if is_volume else (0, 2)
        is_open = np.sum(is_shadow & (rough > beam.pixel_size / 3), axes) < _ENCLOSING * np.sum(is_shadow, axes)
        if not np.any(is_open & is_dense.any(axis=(1, 2))):
            return None
        image, rough = image * np.reshape(is_open, (-1, 1, 1)), rough * np.reshape(is_open, (-1, 1))
        data = np.stack([Trace(rough[:, k], beam.pixel_size / 3, 0).interpolated(stack[:, k]) for k in rows], axis=1)
        noise = back_projected(beam, data, threads, np.where(beam.subsets.half(), 1, -1))
        weights = _STRENGTH * beam.fast.normal_gain * np.sqrt(np.mean(np.square(noise, dtype=np.float64), axis=(1, 2)))

        def improved(body: Array | None, left: Array) -> Array:
            tick("metal")
            update = back_projected(beam, left, threads)

            def solved(some: slice, threads: int) -> Array:
                problem = ImageProblem(beam.fast, float(np.median(weights[some])), None, is_volume, True)
                return problem.solve(None if body is None else body[some], update[some], ROUGH_STEPS, threads)

            if is_volume:
                return solved(slice(None), threads)
            return np.concatenate(in_parallel(lambda k: solved(slice(k, k + 1), 1), rows, threads))

        body = improved(None, data)
        pairs = [(image, body)] if is_volume else zip(image, body, strict=True)
        metal = np.reshape(
            [metal_shapes.sharpened(streaked, its_body, threshold) for streaked, its_body in pairs],
            (-1, *[2 * beam.size] * 2),
        )
        paths = shrunk(_projected(beam.scaled(2), metal, threads), 2, 1 + is_volume)
        traces = [Trace(paths[:, k], _GRAZING * threshold * beam.pixel_size, 1) for k in rows]
        for number in range(_ROUNDS):
            earlier = _projected(beam, body, threads)

            def mend(k: int, earlier: Array = earlier, is_first: bool = number == 0) -> None:
                data[:, k] = traces[k].mended(stack[:, k], earlier[:, k], is_first=is_first)

            in_parallel(mend, rows, threads, size=stack[:, 0].size)
            body = improved(body, data - earlier)
        return cls(body, metal, data)


@dataclass(frozen=True, eq=False)
class Mended(RowByRow):
    """A stack's source, less whatever is denser than the threshold."""

    beam: Beam
    threshold: float
    #: The pixels along each axis that make one of the coarse grid.
    coarseness: int

    @cached_property
    def _coarse(self) -> Beam:
        return self.beam.scaled(1 / self.coarseness)

    @cached_property
    def _fine(self) -> Beam:
        return self._coarse.scaled(2)

    def of_views(self, views: Array) -> Mended:
        return replace(self, source=self.source.of_views(views), beam=self.beam.select(views))

    def read(self, start: int, stop: int, threads: int) -> tuple[Array, int]:
        measured, repaired = self.source.read(start, stop, threads)
        stack = np.array(bridged(measured) if has_gaps(measured) else measured, np.result_type(measured, np.float32))
        for first in range(0, stop - start, height := max(threads, 16 if self.beam.fast.tiles else 4)):
            block = stack[:, first : first + height]
            if (
                found := self._projections(block, range(start + first, start + first + block.shape[1]), threads)
            ) is None:
                continue

            def mend(k: int, block: Array = block, found: tuple[Array, Array] = found) -> None:
                columns, factor = range(block.shape[2]), self.coarseness
                earlier = _stretched(found[0][:, k], factor, columns, 1)
                paths = found[1][:, k : k + 1]
                paths = shrunk(paths, 2)[:, 0] if factor == 1 else _stretched(paths[:, 0], factor / 2, columns, 1)
                trace = Trace(paths, _GRAZING * self.threshold * self._coarse.pixel_size, factor)
                block[:, k] = trace.mended(block[:, k], earlier)

            in_parallel(mend, range(block.shape[1]), threads, size=block[:, 0].size)
        return (np.where(np.isnan(measured), np.nan, stack) if has_gaps(measured) else stack), repaired

    def _projections(self, block: Array, rows: range, threads: int) -> tuple[Array, Array] | None:
        """Of the body and of the metal for these rows, each with its own grid's detector pixels."""
        if (found := Separated.of(self._coarse, shrunk(block, self.coarseness), self.threshold, threads)) is None:
            return None
        return _projected(self._coarse, found.body, threads), _projected(self._fine, found.metal, threads)


@dataclass(frozen=True, eq=False)
class MendedCone(Mended):
    """Its beam is the part of the cone that has been looked at, which starts at this row."""

    first_row: int
    body: Array
    #: The metal's voxels that are not zero, and their values.
    metal: tuple[Array, Array]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_metal"}

    @cached_property
    def _metal(self) -> Array:
        volume = np.zeros(self._fine.image_shape, np.float32)
        volume.reshape(-1)[self.metal[0]] = self.metal[1]
        return volume

    def _projections(self, block: Array, rows: range, threads: int) -> tuple[Array, Array] | None:
        rows = range(rows.start - self.first_row, rows.stop - self.first_row)

        def of(beam: Beam, volume: Array, factor: float) -> Array:
            last = beam.data_shape[1] - 1
            first, end = (
                min(max(0, int((row + 0.5) / factor + more)), last) for row, more in ((rows[0], -1), (rows[-1], 1))
            )
            views = _projected(beam, volume, threads, range(first, end + 1))
            return _stretched(
                views, factor, range(rows.start - int(first * factor), rows.stop - int(first * factor)), 1
            )

        if self.coarseness == 1:
            views = _projected(self._fine, self._metal, threads, range(2 * rows.start, 2 * rows.stop))
            paths = shrunk(views, 1, 2)
        else:
            paths = of(self._fine, self._metal, self.coarseness / 2)
        if not paths.max() > _GRAZING * self.threshold * self._coarse.pixel_size:
            return None
        return of(self._coarse, self.body, self.coarseness), paths


def coarse_cone(source: Slices, cone: Beam, rows: Array, coarseness: int, threads: int) -> tuple[Beam, Array]:
    """The coarse beam of the cone that these rows belong to, with no more views than it needs; and its stack."""
    coarse = cone.scaled(1 / coarseness)
    views = np.sort(cone.subsets.sweep_order()[:: max(1, 2 * len(cone.angles) // (3 * coarse.size))])
    some, count = source if len(views) == len(cone.angles) else source.of_views(views), coarse.data_shape[1]
    height = max(1, rows_at_once(some.shape, threads) // coarseness)
    stack = np.empty((len(views), count, coarse.detectors), np.float32)
    for first in range(0, count, height):
        start = int(rows[0]) + first * coarseness
        stop = min(int(rows[-1]) + 1, start + min(height, count - first) * coarseness)
        stack[:, first : first + height] = shrunk(bridged(some.read(start, stop, threads)[0]), coarseness, coarseness)
    return coarse.select(views), stack


def spoils(beam: Beam, stack: Array, threshold: float, threads: int, found: Separated | None = None) -> bool:
    """Whether mending evens out the image away from what is above the threshold. It does not for dense grains that
    leave no streaks."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    if (found := found or Separated.of(beam, stack, threshold, threads)) is None:
        return False
    before, after = (back_projected(beam, one, threads) for one in (stack, found.mended))
    is_metal = before > threshold
    has_metal, places = is_metal.any(axis=(1, 2)), np.arange(beam.size) - (beam.size - 1) / 2
    is_away = ~maximum_filter(is_metal[has_metal], (1, 11, 11)) & (np.hypot(places[:, None], places) < beam.fast.radius)
    before, after = (gaussian_filter(one[has_metal].astype(np.float64), (0, 1, 1)) for one in (before, after))
    rough, smooth = (np.hypot(*np.gradient(one, axis=(1, 2)))[is_away].sum() for one in (before, after))
    is_changed = np.sum((before - after)[is_away] ** 2) > _STREAKY**2 * np.sum(after[is_away] ** 2)
    return bool(smooth < rough * (1 if is_changed else 1 - _OF_THE_VARIATION))


def put_back(images: Array, plain: Array, threshold: float, coarseness: int) -> None:
    """Into some images [slice, row, column], from the filtered back-projection of the scan with its metal."""
    from scipy.ndimage import binary_dilation, find_objects

    for image, unmended in zip(images, plain, strict=True):
        is_metal = metal_shapes.mask_of(unmended, threshold, coarseness)
        for ends in find_objects(is_metal.view(np.uint8)):
            box = tuple(slice(max(0, one.start - 1), one.stop + 1) for one in ends)
            np.maximum(image[box], unmended[box], out=image[box], where=binary_dilation(is_metal[box]))
