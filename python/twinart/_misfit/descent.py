"""Fitting several causes of a misfit together."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.types import Array
from .causes import CAUSES, Cause, changed
from .fitting import Fit, fitted
from .small_copy import SmallCopy

_ROUNDS = 6
#: In views.
_RIPPLE = 1.0


@dataclass(frozen=True, eq=False)
class Point:
    """Some values of the causes, and their fit."""

    copy: SmallCopy
    causes: tuple[Cause, ...]
    values: Array

    @classmethod
    def of(cls, copy: SmallCopy, names: Collection[str], values: Mapping[str, float]) -> Point:
        causes = tuple(cause for cause in CAUSES if cause.name in names)
        return cls(copy, causes, np.array([np.clip(values.get(one.name, 0.0), *one.limits(copy)) for one in causes]))

    @property
    def by_name(self) -> dict[str, float]:
        return {cause.name: float(value) for cause, value in zip(self.causes, self.values, strict=True)}

    @cached_property
    def fit(self) -> Fit:
        return fitted(changed(self.copy, self.by_name))

    @property
    def misfit(self) -> float:
        return self.fit.misfit

    @cached_property
    def limits(self) -> Array:
        return np.array([cause.limits(self.copy) for cause in self.causes]).T

    @cached_property
    def slopes(self) -> Array:
        """[cause, reading]: of the residual, without the ripple from view to view that the pixels add."""
        from scipy.ndimage import gaussian_filter1d

        steps = np.array([cause.step for cause in self.causes])
        steps[self.values + steps > self.limits[1]] *= -1
        others = np.array([replace(self, values=self.values + change).fit.residual for change in np.diag(steps)])
        changes = gaussian_filter1d(others - self.fit.residual, _RIPPLE, axis=1)
        return np.asarray(changes.reshape(len(steps), -1) / steps[:, None])

    def predicted(self, free: Collection[int], slopes: Array) -> tuple[Array, float]:
        """The best values if only some causes are free and the others are 0, and their misfit, by these slopes."""
        from scipy.optimize import lsq_linear

        values, moving = np.zeros(len(self.causes)), sorted(free)
        residual = self.fit.residual.ravel() - self.values @ slopes
        if moving:
            values[moving] = lsq_linear(
                slopes[moving].T, -residual, (self.limits[0, moving], self.limits[1, moving]), "bvls"
            ).x
        return values, float(np.mean((residual + values @ slopes) ** 2))


def descended(point: Point, rounds: int = _ROUNDS, least_gain: float = 0.02) -> tuple[Point, Array]:
    """By the method of Gauss and Newton. Also the last slopes."""
    for _ in range(rounds):
        slopes = point.slopes
        values, foretold = point.predicted(range(len(point.causes)), slopes)
        if foretold > (1 - least_gain) * point.misfit:
            break
        best = _along(point, values, foretold)
        is_done, point = best.misfit > (1 - 4 * least_gain) * point.misfit, best
        if is_done:
            break
    return point, slopes


def _along(point: Point, values: Array, foretold: float) -> Point:
    """The best of a few points on the way to some values, and beyond them."""

    def at(share: float) -> Point:
        return replace(point, values=np.clip(point.values + share * (values - point.values), *point.limits))

    tried = [point, at(1)]
    gain = (point.misfit - tried[1].misfit) / (point.misfit - foretold)
    if gain < 0.6:
        tried.append(at(max(0.3, 1 / (2 - gain))))
    # Noise in the slopes makes a step too short.
    while gain > 1.1 and len(tried) < 4 and tried[-1].misfit < tried[-2].misfit:
        tried.append(at(2 ** (len(tried) - 1)))
    return min(tried, key=lambda one: one.misfit)
