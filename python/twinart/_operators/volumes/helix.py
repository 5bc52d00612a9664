"""The cone beam on a helix."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._support import checks as check
from ..._support.angles import TURN, usual_step
from ..._support.types import Array
from ..slicing import nearest_views
from ..subsets import PathSubsets, Subsets
from ..transforms.exact_transforms import ExactTransforms
from ..transforms.fast import FastTransforms
from ..transforms.filtering import Window, ramp_filtered
from .cone import Cone

#: Views that are rebinned at a time.
_BATCH = 8


class Helix(Cone):
    """Its angles count on past a full turn, and give each view's height."""

    def __init__(self, *, rise: float, **arguments: Any) -> None:
        self.rise = check.number("rise", rise)
        super().__init__(**arguments)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"rise": self.rise}

    def fingerprint(self) -> list[Array]:
        return [*super().fingerprint(), np.array([self.rise])]

    @cached_property
    def _step(self) -> float:
        return usual_step(np.sort(self.angles))

    def angles_look_like_degrees(self) -> bool:
        return len(self.angles) > 8 and self._step >= 1 and np.ptp(self.angles) > 180

    @property
    def subsets(self) -> Subsets:
        return PathSubsets(
            self.angles, self.pixel_size, self.size, np.argsort(self.angles, kind="stable"), self.angles[:, None]
        )

    def select(self, views: Array) -> Self:
        angles = self.angles[views]
        if np.array_equal(angles, self.angles):
            return self
        return self.replace(angles=angles, center_slice=self.center_slice_for(angles))

    def work(self) -> float:
        """A slice is in only some of the views."""
        return super().work() * min(1.0, self.rows * self.row_height / self.slices)

    def doubts(self) -> tuple[str, ...]:
        pitch = abs(self.rise) / (self.rows * self.row_height * self.pixel_size)
        if pitch <= 2:
            return ()
        return (
            f"the helix rises by {pitch:.2g} times the detector's height at the axis in each turn, and past 2 it "
            "leaves directions unseen; check that --rise is in the unit of the other lengths",
        )

    # Heights.

    def _source_slices(self, angles: Array) -> Array:
        return np.asarray(self.center_slice - self.rise / self.pixel_size * (angles - self.angles.mean()) / TURN)

    def center_slice_for(self, angles: Array) -> float:
        return float(self._source_slices(angles).mean())

    @property
    def _travel(self) -> Array:
        """[2, 1, 1]: the source's first and last slice, from `center_slice`."""
        return self._source_slices(np.array([self.angles.min(), self.angles.max()]))[:, None, None] - self.center_slice

    def shadow(self, heights: Array, *, at_axis: bool) -> Array:
        return super().shadow(heights - self._travel, at_axis=at_axis)

    def heights_seen(self) -> Array:
        return np.asarray(super().heights_seen() + self._travel)

    def views_seeing(self, heights: Array) -> Array | None:
        """With those that rebinning joins to them."""
        seen, sources = super().heights_seen() - self.center_slice, self._source_slices(self.angles)
        spare = abs(self.rise) / self.pixel_size * (np.ptp(self.ray_angles()) + self._step) / TURN
        return nearest_views(np.maximum(sources + seen.min() - heights[1], heights[0] - sources - seen.max()) - spare)

    def central_row(self, height: int) -> int | None:
        return (self.rows - 1) // 2

    def plane(self, stack: Array) -> None:
        return None

    # Filtered back-projection.

    @cached_property
    def fast(self) -> FastTransforms | None:  # type: ignore[override]
        return (
            None if self.is_offset else ExactTransforms(self, self.pixel_size / self.pitch_at_axis, np.pi / self._step)
        )

    def filtered_backprojection(self, data: Array, window: Window, threads: int) -> Array:
        """Weighted FBP (Stierstorfer and others, 2004): the fans are sorted into parallel rays, then filtered."""
        if self.is_offset:
            raise ValueError("a helix with an offset detector has no formula for FBP; use an iterative method")
        views, order = data.reshape(self.data_shape), np.argsort(self.angles, kind="stable")
        pitch, per_half_turn = self.pitch_at_axis, max(1, round(np.pi / self._step))
        # Near the axis the new rays are the measured ones, if the centre lets them be.
        count = int(2 * np.abs(self.ray_offsets()[[0, -1]]).min() / pitch) + 1
        count = max(2, count + (count + round(2 * self.center) + 1) % 2)
        turns = np.arcsin(np.clip((np.arange(count) - (count - 1) / 2) * pitch / self.source_origin, -1, 1))
        detectors = _between(np.interp(turns, self.ray_angles(), np.arange(self.detectors)), self.detectors, data.dtype)
        ups = (np.arange(self.rows)[:, None] - self.center_row) * self.row_spacing / self.source_detector
        cosines = (1 / np.hypot(1, ups * (np.ones(count) if self.arc else np.cos(turns)))).astype(data.dtype)
        # The same angles serve for every part of a long volume.
        first, last = (round(end * per_half_turn / np.pi) for end in self.angles[order[[0, -1]]])
        angles, rebinned = (
            np.arange(first, last + 1) * np.pi / per_half_turn,
            np.empty((last + 1 - first, count, self.rows), data.dtype),
        )

        def rebin(some: slice) -> None:
            places = np.interp(angles[some, None] + turns, self.angles[order], np.arange(len(order)))
            lines = sum(
                (share * frame)[..., None] * views[order[view], :, detector]
                for view, share in _between(places, len(order), data.dtype)
                for detector, frame in detectors
            )
            gain = np.pi / per_half_turn / pitch
            rebinned[some] = ramp_filtered(np.swapaxes(lines, 1, 2), lambda _: cosines, gain, window, 1).swapaxes(1, 2)

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(rebin, (slice(start, start + _BATCH) for start in range(0, len(angles), _BATCH))))
        rebinning = (float(angles[0]), per_half_turn, count, pitch / self.pixel_size)
        return self.core(data.dtype).backproject_rebinned(rebinned.ravel(), rebinning, threads)[None]

    def describe_source(self, unit: str) -> str:
        turns = f"{np.ptp(self.angles) / math.tau:.3g} turns that each rise by {self.rise:g}{unit}"
        return f"Helix of {turns}. {super().describe_source(unit)}"


def _between(places: Array, count: int, dtype: np.dtype[Any]) -> list[tuple[Array, Array]]:
    """The two neighbours of each place among `count`, with their weights."""
    before, shares = places.astype(int), (places % 1).astype(dtype)
    return [(before, 1 - shares), (np.minimum(before + 1, count - 1), shares)]
