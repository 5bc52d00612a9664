"""Judging an image by how well it predicts views that it was not fitted to."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from .._operators import Operator
from .._support.types import Array


class Holdout:
    """Splits a stack [view, slice, detector], whose views are sorted, into a part to fit and a part to predict."""

    def __init__(self, operator: Operator, stack: Array, threads: int) -> None:
        if (held := operator.subsets.held_out()) is None:
            raise ValueError("this operator has too few views to hold any out")
        self.operator, self.stack = operator.select(~held), stack[~held]
        self._unseen_operator, self.unseen = operator.select(held), stack[held]
        self.whole, self.threads = (operator, stack), threads
        self.name = f"{len(self.unseen)} held-out {operator.subsets.noun}"

    def predicted(self, images: Array) -> Array:
        return self._unseen_operator.project(images, self.threads).reshape(self.unseen.shape)

    def misfits(self, predicted: Array) -> Array:
        return self._unseen_operator.subsets.misfits(predicted.astype(np.float64) - self.unseen)


def is_clearly_less(misfits: Array, others: Array) -> bool:
    """By three standard errors, view against view."""
    gains = others - misfits
    return bool(gains.mean() > 3 * gains.std(ddof=1) / np.sqrt(len(gains)) and gains.sum() > 1e-3 * others.sum())


class Search(ABC):
    """Tries values of a parameter that are a whole number of strides from a guess, within `reach` of those."""

    def __init__(self, holdout: Holdout, guess: float, stride: float, reach: tuple[int, int]) -> None:
        self.holdout, self._guess, self._stride, self._reach = holdout, guess, stride, reach
        self._tried: dict[int, tuple[Array, Array]] = {}

    @abstractmethod
    def images(self, value: float) -> Array:
        """Fitted to the holdout's own stack."""

    def misfits(self, position: int = 0) -> Array:
        if position not in self._tried:
            predicted = self.holdout.predicted(self.images(self._guess * self._stride**position))
            self._tried[position] = self.holdout.misfits(predicted), predicted
        return self._tried[position][0]

    def best(self, directions: tuple[int, int] = (1, -1)) -> tuple[float, Array]:
        """The value that predicts the held-out views best, and its misfits: downhill, to a parabola at the bottom."""
        best, (first, last) = 0, self._reach
        for step in directions:
            while (
                first <= best + step <= last and self.misfits(best).sum() * (1 - 1e-4) > self.misfits(best + step).sum()
            ):
                best += step
            if best:
                break
        misfits = self.misfits(best)
        low, high = (
            float(self._tried[near][0].sum()) if near in self._tried else math.inf for near in (best - 1, best + 1)
        )
        bend = low - 2 * float(misfits.sum()) + high
        shift = min(0.5, max(-0.5, (low - high) / (2 * bend))) if 0 < bend < math.inf else 0.0
        return self._guess * self._stride ** (best + shift), misfits

    @property
    def predicted(self) -> Array:
        """By the best value so far."""
        return min(self._tried.values(), key=lambda tried: tried[0].sum())[1]

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        """Each value that was tried, and the root of its misfit over the least."""
        totals = {self._guess * self._stride**k: float(tried[0].sum()) for k, tried in sorted(self._tried.items())}
        return tuple((value, math.sqrt(total / (min(totals.values()) or 1))) for value, total in totals.items())
