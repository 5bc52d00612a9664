"""What tuning asks of an operator: subsets of its data to fit and to hold out, and how to score the held-out ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support import angles as _angles
from .._support.sampling import spread
from .._support.types import Array

#: One view in this many is held out.
HELD = 8
#: With fewer views, leaving any out changes the problem too much.
_FEWEST_VIEWS = 12
#: Held-out rows are scored in this many groups, and there must be a row for each.
_GROUPS = 16
#: In radians. Views that are further apart than this count as different, however small the image.
_NEAREST = 0.03
#: Neighbouring views share their noise if it has this many times more power at a slow rate than at the fastest.
_SHARED = 1.5
#: Noise below this share of the data is rounding.
_FAINTEST = 1e-4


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

    @abstractmethod
    def independent(self, stack: Array) -> tuple[Array, Array] | None:
        """Masks of the data to fit and of the data to predict, which share no errors. None where `held_out` is."""

    def noise_overlap(self, stack: Array) -> int:
        """How many views on each side share a view's noise, as after a detector's afterglow or a smoothing."""
        return 0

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
    #: The image's width in pixels.
    width: int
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

    def _ways(self) -> Array:
        """[view, 3]: the direction of each central ray."""
        return np.stack([np.sin(self.angles), np.cos(self.angles), 0 * self.angles], axis=1)

    def independent(self, stack: Array) -> tuple[Array, Array] | None:
        """Views measure the same lines if their rays run the same way or opposite ways, to within a pixel at the rim.
        They then share what the pixels cannot model, and an image that has fitted that would seem to predict well."""
        if (plain := self.held_out()) is None:
            return None
        ways, order = self._ways(), self.sweep_order()
        steps = _apart(np.sum(ways[order[1:]] * ways[order[:-1]], axis=1))
        step = _angles.usual_gap(steps) if np.any(steps > 1e-6) else 0.0
        near = min(1 / self.width, _NEAREST)
        if overlap := self.noise_overlap(stack):
            near = max(near, (overlap + 0.5) * step)
        if np.abs(ways[:, 2]).max() < near:
            order = _angles.sweep_order(self.angles, np.pi)
        firsts, is_left = [], np.ones(len(ways), bool)
        for view in order:
            if is_left[view]:
                firsts.append(view)
                is_left &= _apart(ways @ ways[view]) >= near
        if len(firsts) < _FEWEST_VIEWS // 2 or (len(firsts) == self._directions().max() + 1):
            return ~plain, plain
        # Each takes its neighbours on both sides out of the fit.
        count = max(1 + (len(firsts) >= _FEWEST_VIEWS), round(len(firsts) / HELD / (1.5 if step < near else 1)))
        chosen = np.array(firsts)[((np.arange(count) + 0.5) * len(firsts) / count).astype(int)]
        distances = _apart(np.abs(ways @ ways[chosen].T).max(axis=1))
        return distances >= near, distances < (near / 4 if step < near else near)

    def noise_overlap(self, stack: Array) -> int:
        """An object moves by at most its radius for each radian. So whatever changes faster than that from view to view
        is noise, and has the same power at every rate if the views' noise is independent."""
        import scipy.fft

        order, labels = self.sweep_order(), self._directions()
        lines = stack[order[np.unique(labels[order], return_index=True)[1], None], spread(stack.shape[1], 3)]
        views, _, detectors = lines.shape
        # At an eighth of a cycle for each view, these are the frequencies along the detector that no object reaches.
        kept = min(detectors // 2, int(1 / (6 * max(_angles.usual_step(self.angles[order]), 1e-9))))
        if views < 32 or kept < 4:
            return 0
        window = np.hanning(detectors)
        broad = np.stack([scipy.fft.rfft(row * window)[:, 2:kept].copy() for row in lines.swapaxes(0, 1)], axis=1)
        power = np.abs(scipy.fft.fft(broad * np.hanning(views)[:, None, None], axis=0)) ** 2
        rates = np.abs(np.fft.fftfreq(views))
        slow, middle, fast = (power[(rates >= low) & (rates < low + 1 / 8)] for low in (1 / 8, 1 / 4, 3 / 8))
        # The windows leave about one value in four independent, and the logarithm of each has a variance of π² / 6.
        error = np.pi * np.sqrt(4 / 3 / fast.size)
        slow, middle, fast = (np.log(one + 1e-300).mean() for one in (slow, middle, fast))
        is_noise = np.exp(slow) > _FAINTEST**2 * np.einsum("vrd,vrd", lines, lines, dtype=np.float64) / lines.shape[1]
        if not is_noise or slow - fast < max(np.log(_SHARED), 4 * error):
            return 0
        return 1 + int(slow - middle > np.log(2)) + int(slow - middle > np.log(20))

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
    #: As `_ways`, where the angles do not give them.
    ways: Array | None = None

    def _ways(self) -> Array:
        return super()._ways() if self.ways is None else self.ways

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
        """Rows are drawn at random, as a fixed stride might meet one column in every view."""
        return np.random.default_rng(0).permutation(self.rows)

    def held_out(self) -> Array | None:
        return self._shuffled() % HELD == 0 if self.rows >= _GROUPS else None

    def independent(self, stack: Array) -> tuple[Array, Array] | None:
        """Rows are mostly listed source by source, and neighbours share the errors of the source and of the model."""
        if self.rows < HELD * _GROUPS:
            return None if (held := self.held_out()) is None else (~held, held)
        runs = np.arange(self.rows) // (math.isqrt(self.rows) // 2)
        eighths = np.random.default_rng(0).integers(HELD, size=runs[-1] // HELD + 1)
        held = runs % HELD == eighths[runs // HELD]
        return ~held, held

    def half(self) -> Array:
        return np.asarray(self._shuffled() % 2 == 0)

    def misfits(self, residual: Array) -> Array:
        squares = np.square(residual, dtype=np.float64).sum(axis=(1, 2))
        return np.bincount(np.arange(len(squares)) % _GROUPS, squares)

    def noise_in_image(self, stack: Array) -> float:
        return noise_of(stack[..., 0].T) * self.column_norm()


def _apart(products: Array) -> Array:
    """The angles between lines, from the products of their unit directions."""
    return np.asarray(np.arccos(np.minimum(np.abs(products), 1)))


def noise_of(lines: Array) -> float:
    """The noise's standard deviation, from second differences along the last axis."""
    data = lines.astype(np.float64)
    bends = np.abs(np.diff(data, 2))
    noise = np.median(bends[bends > 0]) / (0.6745 * np.sqrt(6)) if bends.any() else 0.0
    return max(float(noise), 1e-3 * float(np.sqrt(np.mean(data**2))))
