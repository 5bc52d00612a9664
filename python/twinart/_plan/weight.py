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
STRIDE = 2.5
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


def search(holdout: Holdout, bounds: Bounds, callback: Callback) -> tuple[float, float]:
    """The weight whose image predicts the held-out views best, and that image's misfit.

    It walks downhill in strides, each from the last image, and fits a parabola at the bottom.
    """
    guess = first_guess(holdout.operator, holdout.stack)
    method = TotalVariation(
        System(holdout.operator, holdout.stack, holdout.threads, images_per_member=10), bounds, guess, TOLERANCE
    )
    method.at_limit = "enough"
    misfits: dict[int, float] = {}

    def misfit(position: int) -> float:
        if position not in misfits:
            method.reweigh(guess * STRIDE**position)
            misfits[position] = holdout.misfit(run(method, SWEEPS, callback).x)
        return misfits[position]

    best = 0
    for direction in (1, -1):
        while abs(best) < FURTHEST and misfit(best) * (1 - 1e-4) > misfit(best + direction):
            best += direction
        if best:
            break
    low, middle, high = (misfits.get(best + offset, math.inf) for offset in (-1, 0, 1))
    bend = low - 2 * middle + high
    shift = min(0.5, max(-0.5, (low - high) / (2 * bend))) if 0 < bend < math.inf else 0.0
    return guess * STRIDE ** (best + shift), middle
