"""Zingers: isolated readings that stray radiation made too bright."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._support import angles as _angles
from ..._support.types import Array
from ..statistics import contrast, deviation, median, median_of_three, thinned
from ..step import Correction, Sinogram, order_among

#: A zinger is this many deviations of the noise deep, and this share of the contrast.
_DEVIATIONS, _LEAST = 4.5, 0.05
#: The columns on each side that a reading is compared with. Most lie outside a spot that is three wide.
_SIDE = (2, 3, 4)
#: How much further apart those are, to find tracks.
_TRACKS = 5
#: It is this many times deeper than the usual step between the columns this near.
_ROUGH, _AROUND = 2.5, 10
#: At most this share of the pits removed may be the object's, whose pits may be this much deeper than its peaks.
_FALSE, _ASYMMETRY = 0.1, 1.5
#: Pits that are brighter than air are not all zingers, if this share of them lie on tracks.
_FRINGES = 0.3
#: Suspects are judged this many at a time, which stay in the cache. Peaks are sought among this many readings.
_BATCH, _TESTED = 2**15, 2**19


def _neighbours(order: Array) -> Array:
    """[2, view]: the two views nearest to each."""
    count, neighbours = len(order), np.empty((2, len(order)), int)
    neighbours[:, order] = order[np.r_[2, 0 : count - 1]], order[np.r_[1:count, count - 3]]
    return neighbours


@dataclass(frozen=True)
class Zingers(Correction):
    """Replaces narrow pits in the line integrals that the neighbouring views do not have.

    A dense feature is a peak and an edge is a step, so neither is touched. A pore is a pit, but one that the views
    before and after show too, no further away than it can have moved.
    """

    #: −1 where a brighter reading is a larger value, as in emission.
    sign: int
    #: The least depth of a zinger, at some rising levels of the line integrals.
    levels: Array
    depths: Array
    #: The views along the path.
    order: Array
    #: How many columns a feature can move from one view to the next.
    reach: int
    #: Without fringes, nothing in an object is brighter than this, so any pit that is needs no other proof.
    air: float
    #: How many times the least depth a zinger must have, for this object.
    strictness: float = 1.0
    #: Between the columns that a reading is compared with.
    stride: int = 1

    @classmethod
    def fit(cls, stack: Array, angles: Array, order: Array, sign: int, *, is_emission: bool) -> Zingers | None:
        """Measures the noise of line integrals [view, slice, column]."""
        views, _, detectors = stack.shape
        if views < 8 or detectors < 16 or not (least := _LEAST * contrast(stack)) > 0:
            return None
        some = thinned(np.arange(views), max(16, 2**15 // stack[0].size))
        here, before, after = (sign * stack[picks] for picks in (some, *_neighbours(order)[:, some]))
        # The object bends the data too, so the noise is the less of what the two directions show.
        bends = (np.diff(here, 2).ravel(), (before - 2 * here + after)[..., 1:-1].ravel())
        level = median_of_three(here[..., :-2], here[..., 1:-1], here[..., 2:]).ravel()
        parts = np.array_split(np.argsort(level), 12)
        noise = np.array([min(deviation(bend[part]) for bend in bends) / np.sqrt(6) for part in parts])
        step = _angles.usual_step(angles[order])
        reach = int(min(step * detectors / 2 + 2, 24, detectors // 2))
        levels = np.array([level[part[len(part) // 2]] for part in parts])
        air = -np.inf if is_emission else min(0.0, float(levels[0]))
        plain = cls(sign, levels, np.maximum(_DEVIATIONS * noise, least), order, reach, air)
        plain = replace(plain, air=-np.inf) if plain._outshines_air(stack) else plain
        return replace(plain, strictness=plain._strictness(stack))

    @cached_property
    def neighbours(self) -> Array:
        return _neighbours(self.order)

    def _outshines_air(self, stack: Array) -> bool:
        """Whether what is brighter than air moves with the object, as phase fringes do."""
        recurring = []
        for values in stack.swapaxes(0, 1):
            views, columns, _ = self._find(values, 1 + stack.size // _TESTED)
            reading, floor = self._at(values, views, columns), self._floor(values, views, columns)
            bright = np.flatnonzero(reading < self.air - self.depths.min())[:_BATCH]
            recurring += self._recurs(values, views[bright], columns[bright], (floor - reading)[bright]).tolist()
        return sum(recurring) > max(3, _FRINGES * len(recurring))

    def for_tracks(self, stack: Array) -> Zingers:
        """For the longer marks of particles that graze the detector, in a stack that is rid of the short ones."""
        wide = replace(self, stride=_TRACKS, strictness=1.0)
        return replace(wide, strictness=wide._strictness(stack))

    def _strictness(self, stack: Array) -> float:
        """An object's fine detail makes as many false peaks as false pits, so the peaks tell which pits to believe."""
        upside_down = replace(self, sign=-self.sign, levels=-self.levels[::-1], depths=self.depths[::-1], air=-np.inf)
        pits, peaks = (
            np.sort(np.concatenate([test._find(one, 1 + stack.size // _TESTED)[2] for one in stack.swapaxes(0, 1)]))
            for test in (replace(self, air=-np.inf), upside_down)
        )
        deeper, higher = np.arange(len(pits), 0, -1), len(peaks) - np.searchsorted(peaks, pits / _ASYMMETRY)
        believable = pits[(higher + 1) <= _FALSE * deeper]
        if not len(believable):
            return float(_ASYMMETRY * peaks.max(initial=1.0))
        return float(max(1, _ASYMMETRY * peaks[peaks < believable[0] / _ASYMMETRY].max(initial=0)))

    def of_views(self, views: Array) -> Zingers:
        return replace(self, order=order_among(self.order, views))

    def apply(self, sinogram: Sinogram) -> None:
        self.remove(sinogram.values)

    def remove(self, values: Array) -> int:
        """From a sinogram of finite values. Returns how many there were."""
        views, columns, _ = self._find(values)
        values[views, columns] = np.nan
        # Each takes the middle of three guesses: the views before and after, and the line between sound columns.
        offsets = np.arange(1, _AROUND + 1)
        sides = [self.sign * self._at(values, views[:, None], columns[:, None] + way * offsets) for way in (-1, 1)]
        gaps = [np.isfinite(side).argmax(axis=1) for side in sides]
        left, right = (side[np.arange(len(views)), gap] for side, gap in zip(sides, gaps, strict=True))
        line = left + (right - left) * (gaps[0] + 1) / (gaps[0] + gaps[1] + 2)
        guesses = median(np.stack([line, *values[self.neighbours[:, views], columns]]), axis=0)
        values[views, columns] = np.nan_to_num(guesses, nan=self.sign * self.levels[0])
        return len(views)

    def _find(self, values: Array, every: int = 1) -> list[Array]:
        """In one view of `every`: the zingers' views and columns, and their depths over the least."""
        rows, width, depth = np.ascontiguousarray(values[::every]), values.shape[1], 0.9 * self.depths.min()
        # The view drops a byte order that is spelled out, as MATLAB's files have it.
        places = _core.narrow_pits(rows.ravel().view(rows.dtype.type), width, self.stride, self.sign * depth).astype(
            np.intp
        )
        batches = (np.divmod(places[start : start + _BATCH], width) for start in range(0, len(places) + 1, _BATCH))
        found = (self._confirmed(values, every * views, columns) for views, columns in batches)
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def _confirmed(self, values: Array, views: Array, columns: Array) -> list[Array]:
        reading, floor = self._at(values, views, columns), self._floor(values, views, columns)
        needed, beside = (
            np.interp(floor, self.levels, self.depths),
            self.sign * values[self.neighbours[:, views], columns],
        )
        deep = (floor - reading >= needed) & (beside.max(axis=0) - reading > (floor - reading) / 2)
        views, columns, beside = views[deep], columns[deep], beside[:, deep]
        reading, depth, needed = reading[deep], (floor - reading)[deep], needed[deep]

        # It must stand out from the detail around it, such as that of plates seen edge on.
        slopes = np.diff(self._at(values, views[:, None], columns[:, None] + np.arange(-_AROUND, _AROUND + 1)))
        roughness = np.sort(np.abs(slopes - np.median(slopes, axis=1, keepdims=True)))[:, int(1.4 * _AROUND)]
        scores = depth / np.maximum(needed, _ROUGH * roughness)
        # It is below both neighbouring views, unless an edge passes; then it must be all the deeper.
        is_isolated = (scores >= self.strictness) & ((scores > 2) | (beside.min(axis=0) - reading > depth / 2))
        # At the detector's ends an edge looks like a pit.
        is_isolated &= np.minimum(columns, values.shape[1] - 1 - columns) >= _SIDE[-1] * self.stride
        is_isolated[is_isolated] = ~self._recurs(values, views[is_isolated], columns[is_isolated], depth[is_isolated])
        found = is_isolated | (reading < self.air - needed)
        return [one[found] for one in (views, columns, scores)]

    def _recurs(self, values: Array, views: Array, columns: Array, depth: Array) -> Array:
        """Whether both neighbouring views have a like pit, on a track that runs about straight through this one."""
        shifts, tracks = np.arange(-self.reach, self.reach + 1), []
        for neighbour in self.neighbours[:, views]:
            places = neighbour[:, None], columns[:, None] + shifts
            tracks.append(np.asarray(self._floor(values, *places) - self._at(values, *places) > depth[:, None] / 2))
        straight = np.abs(shifts[:, None] + shifts) <= 2 + np.abs(shifts[:, None] - shifts) / 8
        is_outermost = np.bincount(self.neighbours.ravel(), minlength=len(values))[views] < 2
        recurs: Array = (
            (tracks[0] @ straight | is_outermost[:, None] & tracks[0].any(axis=1, keepdims=True)) & tracks[1]
        ).any(axis=1)
        return recurs

    def _at(self, values: Array, views: Array, columns: Array) -> Array:
        """The detector's ends are mirrors."""
        last = values.shape[1] - 1
        found: Array = self.sign * values[views, np.abs(last - np.abs(last - np.abs(columns)))]
        return found

    def _floor(self, values: Array, views: Array, columns: Array) -> Array:
        """The lower of the levels to the left and to the right of each place; near an end, the inner one."""
        left, right = (
            median_of_three(*(self._at(values, views, columns + way * k * self.stride) for k in _SIDE))
            for way in (-1, 1)
        )
        reach, last = _SIDE[-1] * self.stride, values.shape[1] - 1
        floor: Array = np.minimum(np.where(columns < reach, right, left), np.where(columns > last - reach, left, right))
        return floor
