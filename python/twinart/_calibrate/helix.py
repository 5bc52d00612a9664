"""The centre and the handedness of a helix, from the lines that it measures twice.

The line between two places of the source that are less than a turn apart is seen from both its ends: from the lower
one above the detector's middle, and from the upper one as far below it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._operators import Beam
from .._prepare.slices import Slices
from .._support.angles import TURN
from .._support.sampling import runs_of
from .._support.types import Array

#: The turns that are read, and the views and the rays of each that are compared.
_TURNS, _VIEWS, _RAYS = 3, 128, 96
#: A match must leave less than this share of the variance.
MATCH = 0.3


def views_to_compare(angles: Array, stack: Array) -> Array:
    """The rising numbers of those in a few turns, around where some rows [view, row, column] show the most."""
    from scipy.ndimage import uniform_filter1d

    order = np.argsort(angles)
    count = int(np.searchsorted(angles[order], angles.min() + _TURNS * TURN))
    shown = uniform_filter1d(np.abs(np.diff(stack.mean(axis=1))).mean(axis=1)[order], count, mode="constant")
    first = min(max(0, int(np.argmax(shown)) - count // 2), len(order) - count)
    return np.sort(order[first : first + count])


@dataclass(frozen=True)
class OppositeRays:
    """For a level beam of the same views, the row that its source's plane meets, and the rows that a turn rises by."""

    beam: Beam
    center_row: float
    rows_per_turn: float

    def _lifts(self, turns: Array) -> Array:
        """The rows above the plane at which the lower end sees the line, for rays at these angles from the axis."""
        across = np.cos(turns) ** (1 if self.beam.arc else 2)
        return np.asarray(self.rows_per_turn * (np.pi - 2 * turns) / (2 * TURN) / across)

    def read(self, source: Slices, threads: int) -> tuple[Array, Array]:
        """The rows that either handedness needs, and their stack."""
        widest = np.abs(self.beam.ray_angles()).max()
        lifts = self._lifts(np.linspace(-widest, widest, 4 * source.shape[1]))
        near = np.floor(self.center_row + np.r_[lifts, -lifts])[:, None] + [0, 1]
        rows = np.unique(np.clip(near, 0, source.shape[1] - 1).astype(int))
        runs = runs_of(rows)
        return rows, np.concatenate([source.read(int(run[0]), int(run[-1]) + 1, threads)[0] for run in runs], axis=1)

    def mismatch(self, rows: Array, stack: Array, center: float) -> float:
        """The share of their variance in which the two ends differ; 1 if there are no such lines."""
        from scipy.ndimage import map_coordinates

        beam, order = self.beam, np.argsort(self.beam.angles)
        reach = min(center, beam.detectors - 1 - center)
        offsets = np.linspace(-reach, reach, _RAYS)
        turns, angles = beam.angles_at(offsets * beam.detector_spacing), beam.angles[order]
        firsts = np.flatnonzero(angles + np.pi + 2 * np.abs(turns).max() <= angles[-1])
        firsts, lifts = firsts[:: max(1, len(firsts) // _VIEWS), None], self._lifts(turns)
        seen = (self.center_row - np.abs(lifts) >= rows[0] - 0.5) & (self.center_row + np.abs(lifts) <= rows[-1] + 0.5)
        if not len(firsts) or seen.sum() < _RAYS // 4:
            return 1.0
        seconds = np.interp(angles[firsts] + np.pi - 2 * turns, angles, np.arange(len(angles)))

        def values(views: Array, side: int) -> Array:
            places = np.interp(self.center_row - side * lifts, rows, np.arange(len(rows)))
            where = np.broadcast_arrays(
                views if order[0] == 0 else len(order) - 1 - views, places, center + side * offsets
            )
            return np.asarray(map_coordinates(stack, where, order=1, mode="nearest")[:, seen], np.float64)

        lower, upper = values(firsts, 1), values(seconds, -1)
        return float(np.mean((lower - upper) ** 2) / (2 * np.var([lower, upper]) or 1))

    def best(self, rows: Array, stack: Array, center: float | None) -> tuple[float, float]:
        """The centre, unless it is given, and its mismatch. The views' angles must rise or fall."""
        from scipy.ndimage import gaussian_filter1d
        from scipy.optimize import minimize_scalar

        fine, step = gaussian_filter1d(stack, 1.0, mode="nearest"), max(1.0, self.beam.detectors / 96)
        if center is None:
            broad, last = gaussian_filter1d(stack, step, mode="nearest"), self.beam.detectors - 1
            guess = min(np.arange(0.15 * last, 0.85 * last, step), key=lambda one: self.mismatch(rows, broad, one))
            bounds = (guess - step, guess + step)
            center = minimize_scalar(
                lambda one: self.mismatch(rows, fine, one), bounds=bounds, options={"xatol": 0.01}
            ).x
        return float(center), self.mismatch(rows, fine, center)
