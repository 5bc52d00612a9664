"""The centre and the roll, from the lines that a scan measures twice.

The ray at γ from the axis in the view at θ is the ray at −γ in the view at θ + 180° − 2γ. That holds in every row of a
parallel beam or of a stack of fans. In a cone it holds in the source's plane, and less well away from it, so each row
counts by how well it agrees.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import Beam
from .._prepare.filters.resampling import Motion, Resampled
from .._prepare.pipeline import Pipeline
from .._prepare.slices import Slices
from .._prepare.statistics import binned
from .._support import angles as _angles
from .._support.checks import magnitude
from .._support.sampling import rows_at_once, spans_of
from .._support.types import Array

_MOST_PAIRS = 96
#: The widest gap before 180° that extrapolation bridges.
_BRIDGE = np.deg2rad(4.5)
#: A match must leave less than this share of the variance.
_MATCH = 0.5
#: Readings are averaged under a Gaussian of one pixel, which passes the same noise wherever it lies.
_TAPS = np.arange(-2, 4)
#: No axis is sought at a larger lean, in radians.
_MOST_ROLL = np.deg2rad(6)
_CHUNKS = 12
_MOST_SPARE = 16
#: Where few views are compared, only this many arcs of this many views are read.
_ARC = 16


@dataclass(frozen=True)
class Pairs:
    """[side, pair, ray]: each side of a pair lies `shares` of the way from one view to another."""

    befores: Array
    afters: Array
    shares: Array
    #: [pair, ray].
    exist: Array

    @classmethod
    def of(cls, beam: Beam, offsets: Array) -> Pairs:
        """For the rays this many columns from the axis."""
        order, angles = _along_the_turn(beam)
        if beam.is_parallel and 0 < (gap := np.pi - angles[-1]) < _BRIDGE:
            sides = np.array([-gap / 2, np.pi - gap / 2])[:, None, None] + np.zeros((1, len(offsets)))
            exist = np.ones(sides.shape[1:], bool)
        else:
            turns = beam.angles_at(offsets * beam.detector_spacing)
            seconds = (angles[:, None] + np.pi - 2 * turns) % _angles.TURN
            firsts = np.flatnonzero(np.any(seconds <= angles[-1] + 1e-6, axis=1))
            firsts = firsts[:: max(1, len(firsts) // _MOST_PAIRS)]
            sides = np.stack(np.broadcast_arrays(angles[firsts, None], seconds[firsts]))
            exist = sides[1] <= angles[-1] + 1e-6
        return cls._between(order, angles, sides, exist)

    @classmethod
    def rebinned(cls, beam: Beam, center: float, offsets: Array) -> Pairs:
        """For every detector, so that each side of a pair is a view of parallel rays. Another centre only turns both
        alike. `exist` is for the rays this many columns from the axis."""
        if beam.is_parallel:
            return cls.of(beam, np.zeros(1))
        order, angles = _along_the_turn(beam)
        half_gap = (_angles.TURN - angles[-1]) / 2

        def angles_of(directions: Array, rays: Array) -> Array:
            turned = directions[:, None] + beam.angles_at(rays * beam.detector_spacing)
            return np.asarray((turned + half_gap) % _angles.TURN - half_gap)

        directions = np.linspace(0, _angles.TURN, int(min(4096, len(angles) * _angles.TURN / angles[-1])), False)
        ends = np.array([angles_of(directions, offsets), angles_of(directions + np.pi, -offsets)])
        exist = np.all((ends >= 0) & (ends <= angles[-1] + 1e-6), axis=0)
        some = np.flatnonzero(exist.any(axis=1))
        some, rays = some[:: max(1, len(some) // _MOST_PAIRS)], np.arange(beam.detectors) - center
        sides = np.array([angles_of(directions[some] + turn, rays) for turn in (0, np.pi)])
        return cls._between(order, angles, np.clip(sides, 0, angles[-1]), exist[some])

    @classmethod
    def _between(cls, order: Array, angles: Array, sides: Array, exist: Array) -> Pairs:
        befores = np.clip(np.searchsorted(angles, sides) - 1, 0, len(angles) - 2)
        spans = np.diff(angles)[befores]
        shares = np.where(spans > 1e-6, (sides - angles[befores]) / np.maximum(spans, 1e-6), 0)
        return cls(order[befores], order[befores + 1], shares.astype(np.float32), exist)

    def values(self, side: int, rays: Array) -> Array:
        """[pair, ray] from [ray, view]."""
        direct = np.arange(len(rays))
        before = rays[direct, self.befores[side]]
        return np.asarray(before + self.shares[side] * (rays[direct, self.afters[side]] - before))


def _along_the_turn(beam: Beam) -> tuple[Array, Array]:
    """The views by their angle from the first, and those angles. A full turn ends with the first again."""
    order = _angles.sweep_order(beam.angles)
    angles = (beam.angles[order] - beam.angles[order[0]] + 1e-7) % _angles.TURN
    order, angles = order[np.argsort(angles)], np.sort(angles)
    if _angles.coverage(beam.angles) > 0.98 * _angles.TURN:
        return np.r_[order, order[0]], np.r_[angles, angles[0] + _angles.TURN]
    return order, angles


def search(beam: Beam, stack: Array) -> tuple[float, float] | None:
    """The centre at which [view, slice, column] best agrees with itself, to a coarse detector; and the share of its
    variance that is left there. None if no line is measured twice, or nothing matches."""
    from scipy.ndimage import gaussian_filter1d

    factor = max(1, beam.detectors // 64)
    width = beam.detectors // factor
    rows = gaussian_filter1d(binned(stack[..., : width * factor], width), 0.7, mode="nearest").transpose(1, 2, 0)
    least = (0.06 if _angles.coverage(beam.angles) > 0.98 * _angles.TURN else 0.35) * width
    offsets = np.arange(1 - width, width) / 2
    every, sums = Pairs.of(beam, offsets * factor), np.zeros((2, 2 * width - 1))
    for twice in range(2 * width - 1):
        overlap = np.arange(max(0, twice - width + 1), min(width, twice + 1))
        pairs = Pairs(*(table[..., 2 * overlap - twice + width - 1] for table in vars(every).values()))
        for row in rows if len(overlap) >= max(4, least) and pairs.exist.any() else []:
            first, second = (
                pairs.values(0, row[overlap])[pairs.exist],
                pairs.values(1, row[twice - overlap])[pairs.exist],
            )
            sums[:, twice] += np.mean((first - second) ** 2), 2 * np.var([first, second])
    # Two stretches of air match perfectly, and say nothing.
    scores = (sums[0] + 1e-3 * sums[1].max() + 1e-300) / (sums[1] + 1e-3 * sums[1].max() + 1e-300)
    best = int(np.argmin(scores))
    if not scores[best] < _MATCH:
        return None
    low, middle, high = scores[np.clip([best - 1, best, best + 1], 0, len(scores) - 1)]
    shift = (low - high) / (2 * (low - 2 * middle + high) or 1) if max(low, high) < 1 else 0
    return float((best + shift) / 2 * factor + (factor - 1) / 2), float(scores[best])


@dataclass(frozen=True)
class AxisFit:
    center: float
    roll: float
    #: [line, chunk]: the mean square of the differences between opposite rays, in an arc or a stretch of one view.
    misfits: Array

    def lead_over(self, other: AxisFit) -> float:
        """In standard errors, chunk against chunk."""
        theirs, ours = (np.sum(fit.misfits / self.misfits.mean(axis=1, keepdims=True), axis=0) for fit in (other, self))
        gains = (theirs - ours) / (theirs + ours)
        return float(gains.mean() / (gains.std(ddof=1) + 1e-12) * np.sqrt(gains.size))


class Matching:
    """Compares opposite rays along some lines across the axis, and reads the rows that those need."""

    def __init__(
        self, pipeline: Pipeline | Resampled[Pipeline], beam: Beam, lines: list[float], motion: Motion, threads: int
    ) -> None:
        """`motion` has a first guess of the centre."""
        self._pipeline: Slices = pipeline
        self._lines, self._motion, self._threads = np.array(lines)[:, None], motion, threads
        half = int(0.96 * min(motion.pivot[1], beam.detectors - 1 - motion.pivot[1])) - 2
        self._offsets = np.arange(-half, half + 1)[:: max(1, half // 256)]
        pairs, views = Pairs.rebinned(beam, motion.pivot[1], self._offsets), np.arange(len(beam.angles))
        if len(needed := np.unique([pairs.befores, pairs.afters])) <= _ARC and len(views) > 2 * _ARC**2:
            # The corrections need some neighbours of each view, and some arcs from all around.
            middles = np.r_[needed, np.linspace(0, views[-1], _ARC).astype(int)]
            views = np.intersect1d(views, middles[:, None] + np.arange(_ARC) - _ARC // 2)
            self._pipeline = pipeline.of_views(views)
        befores, afters = (np.searchsorted(views, one) for one in (pairs.befores, pairs.afters))
        self._pairs, self._rows = replace(pairs, befores=befores, afters=afters), dict[int, Array]()
        self._scale, self._spare = 0.0, int((pipeline if isinstance(pipeline, Pipeline) else pipeline.source).is_packed)
        self.is_possible = 2 * half >= _CHUNKS and bool(pairs.exist.any())

    def at(self, center: float, roll: float) -> AxisFit:
        motion = replace(self._motion, roll=roll, pivot=(self._motion.pivot[0], center))
        first, second = (
            self._sampled(side, *motion.places(self._lines, center + way * self._offsets))
            for side, way in enumerate((1, -1))
        )
        squares = np.square((first - second).swapaxes(1, 2) * self._pairs.exist)
        misfits = binned(squares.astype(np.float64, order="C").reshape(len(squares), -1), _CHUNKS)
        return AxisFit(center, roll, misfits + 1e-8 * np.mean(np.square(first, dtype=np.float64)) + 1e-300)

    def best(self, center: float, roll: float, *, moves_roll: bool) -> AxisFit:
        from scipy.optimize import minimize

        _, rows, detectors = self._pipeline.shape
        # Both unknowns are in pixels.
        lever = max(rows, detectors) / 2
        start = np.array([center, roll * lever][: 1 + moves_roll])

        def fit(unknowns: Array) -> AxisFit:
            return self.at(unknowns[0], np.clip(unknowns[1] / lever, -_MOST_ROLL, _MOST_ROLL) if moves_roll else roll)

        simplex = start + np.vstack([np.zeros(len(start)), 0.7 * np.eye(len(start))])
        options: Any = {"initial_simplex": simplex, "xatol": 0.015, "fatol": np.inf, "maxfev": 120}

        def cost(unknowns: Array) -> float:
            """The likelihood, where each line has a variance of its own."""
            # Past the detector's ends, all rays would agree.
            if abs(unknowns[0] - center) > self._offsets[-1] / 2 + 1:
                return np.inf
            return float(np.log(fit(unknowns).misfits.mean(axis=1)).sum())

        return fit(minimize(cost, start, method="Nelder-Mead", options=options).x)

    def _sampled(self, side: int, rows: Array, columns: Array) -> Array:
        """[line, ray, pair]."""
        from scipy.sparse import csr_array

        _, height, width = self._pipeline.shape
        (ups, up_weights), (across, across_weights) = _gaussian(rows, height), _gaussian(columns, width)
        self._read(np.unique(ups))
        index = self._places[ups][..., None] * width + across[..., None, :]
        weights = up_weights[..., None] * across_weights[..., None, :]
        starts = np.arange(0, weights.size + 1, len(_TAPS) ** 2)
        sums = csr_array((weights.ravel(), index.ravel(), starts), shape=(rows.size, self._held.shape[1]))
        return np.reshape(sums @ self._held[side], (*rows.shape, -1))

    def _read(self, rows: Array) -> None:
        if not len(missing := np.setdiff1d(rows, list(self._rows))):
            return
        # A read that decompresses every frame takes more rows than it must, and twice as many next time.
        near = missing[:, None] + np.arange(-self._spare, self._spare + 1)
        missing = np.setdiff1d(np.clip(near, 0, self._pipeline.shape[1] - 1), list(self._rows))
        source, self._spare = self._pipeline.holding(missing), min(2 * self._spare, _MOST_SPARE)
        for start, stop in spans_of(missing, rows_at_once(source.shape, self._threads)):
            stack = source.read(start, stop, self._threads)[0]
            for row, sinogram in enumerate(stack.swapaxes(0, 1), start):
                self._rows[row] = np.array([self._pairs.values(side, sinogram.T).T for side in (0, 1)])
        self._held, self._places = np.concatenate(list(self._rows.values()), 1), np.zeros(self._pipeline.shape[1], int)
        self._scale = self._scale or magnitude(self._held)
        self._held = np.ascontiguousarray(self._held / (self._scale or 1))
        self._places[list(self._rows)] = np.arange(len(self._rows))


def _gaussian(places: Array, count: int) -> tuple[Array, Array]:
    """The neighbours of each place among `count`, and their weights."""
    neighbours = np.floor(places).astype(int)[..., None] + _TAPS
    weights = np.exp(-0.5 * (neighbours - places[..., None]) ** 2).astype(np.float32)
    return np.clip(neighbours, 0, count - 1), weights / weights.sum(axis=-1, keepdims=True)
