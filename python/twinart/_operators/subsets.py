"""What tuning asks of an operator: subsets of its data to fit and to hold out, and how to score the held-out ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support import angles as _angles
from .._support.types import Array

#: One view in this many is held out.
HELD = 8
#: With fewer views, leaving any out changes the problem too much.
_FEWEST_VIEWS = 12
#: Held-out rows are scored in this many groups, and there must be a row for each.
_GROUPS = 16


class Subsets(ABC):
    #: Whether the data comes in views. Otherwise each row of the matrix stands for one.
    has_views: bool

    @property
    def noun(self) -> str:
        return "views" if self.has_views else "rows"

    @abstractmethod
    def sweep_order(self) -> Array:
        """The views in the order that the gauge needs."""

    @abstractmethod
    def held_out(self) -> Array | None:
        """A mask of about one view in eight, with any repeats. None if leaving out any would change too much."""

    def held_out_in_runs(self) -> Array | None:
        """As `held_out`, with data that is likely to share its errors on the same side. Whole views are so."""
        return self.held_out()

    @abstractmethod
    def half(self) -> Array:
        """A mask of every other view, with any repeats."""

    @abstractmethod
    def misfits(self, residual: Array) -> Array:
        """The energies of a stack of held-out residuals, in groups that are about independent."""

    @abstractmethod
    def noise_in_image(self, stack: Array) -> float:
        """About the size of the back-projection of a stack's noise. Fine detail makes it too large."""


@dataclass(frozen=True, eq=False)
class ViewSubsets(Subsets):
    angles: Array
    pixel_size: float
    has_views = True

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


@dataclass(frozen=True, eq=False)
class PathSubsets(ViewSubsets):
    """For views that their angle within a turn does not tell apart."""

    #: The views along the path; and [view, number] for what is the same only in a repeat.
    order: Array
    places: Array

    def sweep_order(self) -> Array:
        return self.order

    def _directions(self) -> Array:
        moves = np.abs(np.diff(self.places[self.order], axis=0)).max(axis=1, initial=0) > 1e-9 * np.ptp(self.places)
        return np.asarray(np.cumsum(np.r_[False, moves])[np.argsort(self.order)])


@dataclass(frozen=True, eq=False)
class RowSubsets(Subsets):
    rows: int
    #: Gives the root mean square of the columns' norms.
    column_norm: Callable[[], float]
    has_views = False

    def sweep_order(self) -> Array:
        return np.arange(self.rows)

    def _shuffled(self) -> Array:
        """Rows are drawn at random, as a fixed stride might meet one detector in every view."""
        return np.random.default_rng(0).permutation(self.rows)

    def held_out(self) -> Array | None:
        return self._shuffled() % HELD == 0 if self.rows >= _GROUPS else None

    def held_out_in_runs(self) -> Array | None:
        """Rows are mostly listed source by source, and neighbours share the errors of the source and of the model."""
        if self.rows < HELD * _GROUPS:
            return self.held_out()
        runs = np.arange(self.rows) // (math.isqrt(self.rows) // 2)
        eighths = np.random.default_rng(0).integers(HELD, size=runs[-1] // HELD + 1)
        return np.asarray(runs % HELD == eighths[runs // HELD])

    def half(self) -> Array:
        return np.asarray(self._shuffled() % 2 == 0)

    def misfits(self, residual: Array) -> Array:
        squares = np.square(residual, dtype=np.float64).sum(axis=(1, 2))
        return np.bincount(np.arange(len(squares)) % _GROUPS, squares)

    def noise_in_image(self, stack: Array) -> float:
        return noise_of(stack[..., 0].T) * self.column_norm()


def noise_of(lines: Array) -> float:
    """The noise's standard deviation, from second differences along the last axis."""
    data = lines.astype(np.float64)
    bends = np.abs(np.diff(data, 2))
    noise = np.median(bends[bends > 0]) / (0.6745 * np.sqrt(6)) if bends.any() else 0.0
    return max(float(noise), 1e-3 * float(np.sqrt(np.mean(data**2))))
