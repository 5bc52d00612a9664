"""The search for the weight of the total variation."""

from __future__ import annotations

import math

import numpy as np

from .._operators import Operator
from .._solvers.loop import Callback, run
from .._solvers.system import System
from .._solvers.tv import TotalVariation
from .._support.types import Array, Bounds
from .holdout import Holdout

#: The ratio between one candidate and the next.
STRIDE, SHORT_STRIDE = 2.5, 1.6
#: The search goes at most this many strides from its first guess.
FURTHEST = 9
#: Candidates need only be told apart, so they stop sooner than the final image.
TOLERANCE, SWEEPS = 4e-3, 16


def first_guess(operator: Operator, stack: Array) -> float:
    """The size of back-projected noise, with the noise read from second differences along the detector.

    It scales with the data and with the unit of length, as the weight must. Fine detail makes it too large.
    """
    data = stack.astype(np.float64)
    bends = np.abs(np.diff(data, 2))
    noise = np.median(bends[bends > 0]) / (0.6745 * math.sqrt(6)) if bends.any() else 0.0
    noise = max(float(noise), 1e-3 * math.sqrt(np.mean(data**2)))
    return noise * math.sqrt(len(stack)) * (operator.pixel_size or 1)


class Search:
    """Tries weights a whole number of strides from a guess, each from the last one's image."""

    def __init__(
        self,
        holdout: Holdout,
        bounds: Bounds,
        callback: Callback,
        kind: type[TotalVariation] = TotalVariation,
        guess: float | None = None,
    ) -> None:
        """A `guess` that is given must be near, as it is left in shorter strides."""
        self._guess = first_guess(holdout.operator, holdout.stack) if guess is None else guess
        self._stride = STRIDE if guess is None else SHORT_STRIDE
        system = System(holdout.operator, holdout.stack, holdout.threads, images_per_member=10)
        self._method = kind(system, bounds, self._guess, TOLERANCE)
        self._method.at_limit = "enough"
        self._holdout, self._callback = holdout, callback
        self._tried: dict[int, Array] = {}

    def misfits(self, position: int = 0) -> Array:
        """[held-out view]."""
        if position not in self._tried:
            self._method.reweigh(self._guess * self._stride**position)
            self._tried[position] = self._holdout.misfits(run(self._method, SWEEPS, self._callback).x)
        return self._tried[position]

    def best(self) -> tuple[float, Array]:
        """The weight that predicts the held-out views best, and its misfits: downhill, to a parabola at the bottom."""
        best = 0
        for direction in (1, -1):
            while abs(best) < FURTHEST and self.misfits(best).sum() * (1 - 1e-4) > self.misfits(best + direction).sum():
                best += direction
            if best:
                break
        low, middle, high = (float(np.sum(self._tried.get(best + offset, math.inf))) for offset in (-1, 0, 1))
        bend = low - 2 * middle + high
        shift = min(0.5, max(-0.5, (low - high) / (2 * bend))) if 0 < bend < math.inf else 0.0
        return self._guess * self._stride ** (best + shift), self._tried[best]
