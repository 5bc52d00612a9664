"""The search for a parameter, by misfits that come in about independent groups."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from ..._support.evidence import is_as_good
from ..._support.types import Array


class Search(ABC):
    """Tries values of a parameter that are a whole number of strides from a guess, within `reach` of those."""

    def __init__(self, guess: float, stride: float, reach: tuple[int, int]) -> None:
        self._guess, self._stride, self._reach = guess, stride, reach
        self._tried: dict[int, Array] = {}

    @abstractmethod
    def score(self, value: float) -> Array:
        """The misfit of each group."""

    def misfits(self, position: int = 0) -> Array:
        if position not in self._tried:
            self._tried[position] = self.score(self._guess * self._stride**position)
        return self._tried[position]

    def best(self, directions: tuple[int, int] = (1, -1)) -> tuple[float, Array]:
        """The value with the least misfit, and its misfits: downhill, to a parabola at the bottom."""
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
            float(self._tried[near].sum()) if near in self._tried else math.inf for near in (best - 1, best + 1)
        )
        bend = low - 2 * float(misfits.sum()) + high
        shift = min(0.5, max(-0.5, (low - high) / (2 * bend))) if 0 < bend < math.inf else 0.0
        return self._guess * self._stride ** (best + shift), misfits

    def largest_as_good(self) -> float:
        """The largest value whose misfit is not clearly above the least. Few data cannot justify a smaller one."""
        value, least = self.best()
        start = position = min(self._tried, key=lambda tried: self._tried[tried].sum())
        while position < self._reach[1] and is_as_good(self.misfits(position + 1), least):
            position += 1
        return value if position == start else self._guess * self._stride**position

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        """Each value that was tried, and the root of its misfit over the least."""
        totals = {self._guess * self._stride**k: float(tried.sum()) for k, tried in sorted(self._tried.items())}
        return tuple((value, math.sqrt(total / (min(totals.values()) or 1))) for value, total in totals.items())
