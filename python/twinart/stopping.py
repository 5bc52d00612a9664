"""Stopping rules for `stop=rule` in `kaczmarz`, `column_action`, `sirt` and `cgls`, and how to write one's own.

A rule gives each iterate a score. The run ends at the first score that reaches the rule's `target`, or, if it has
none, `slack` iterations after the least score, and then returns the iterate that had it. Twin treats its gauge in
the same way.

With `data_weights`, `tikhonov` or complex numbers, a rule sees the data and the residual of the plain real system that
stands for the problem. Its `sigma` is then that of a weighted reading's real or imaginary part.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks as check
from ._support.types import Array

__all__ = ["CDP", "GCV", "NCP", "UPRE", "Discrepancy", "HeldOut", "Iterate", "Oracle", "Residual", "Rule"]


class Iterate(Protocol):
    """One member's state after an iteration. What costs work is computed only if a rule reads it."""

    @property
    def iteration(self) -> int:
        """Counted from 1."""

    @property
    def member(self) -> int:
        """The position in the stack; 0 without one."""

    @property
    def x(self) -> Array:
        """The image: [row, column] from a geometry, [n] from a matrix."""

    @property
    def b(self) -> Array:
        """The data: [view, column] with a geometry, [m] with a matrix."""

    @property
    def residual(self) -> Array:
        """b − A x, shaped as `b`. It costs half a sweep."""

    @property
    def trace(self) -> float:
        """A Monte Carlo estimate of tr(A A#), where x = A# b. It costs a sweep for each one of the method's.

        With ξ₀ standard normal and ξₖ its iterate on A ξ = 0, the expectation of ξ₀ᵀξₖ is n − tr(A A#). Bounds are
        left out of it, and the solver's `seed` sets ξ₀.
        """

    @property
    def held_out_misfit(self) -> float:
        """How far the same iteration misses an eighth of the views, or of a matrix's rows, when it runs without them.

        That second run costs a sweep for each one of the method's. Views' misfits are weighted towards fine detail.
        """

    def pick(self, images: ArrayLike) -> Array:
        """This member's image from an array shaped as the result. A single image serves for every member."""


class Rule(ABC):
    """Subclass this and write `score`. A rule keeps no state, as it serves all the members of a stack."""

    #: Stop at the first score at or below this. None looks for the least score instead.
    target: float | None = None
    #: How many iterations must fail to beat the least score.
    slack: int = 7

    def __init__(self, *, slack: int | None = None) -> None:
        if slack is not None:
            self.slack = check.whole("slack", slack, 1)

    @property
    def name(self) -> str:
        """The result's `stop_reason`."""
        return type(self).__name__

    @abstractmethod
    def score(self, iterate: Iterate) -> float:
        """Lower is better."""


def _squared(values: Array) -> float:
    # numpy.dot would wake BLAS threads, which then compete with the sweeps.
    return float(np.square(values, dtype=np.float64).sum())


def _variance(sigma: float) -> float:
    if check.positive("sigma", sigma, or_zero=True) > 1e100:
        raise ValueError(f"sigma is {sigma}, too large to square")
    return float(sigma) ** 2


class Oracle(Rule):
    """The least true error ‖x − truth‖: the best that any rule can do, for studies on simulated data."""

    def __init__(self, truth: ArrayLike, *, slack: int = 7) -> None:
        super().__init__(slack=slack)
        self._truth = check.finite("truth", truth, or_complex=True)

    def score(self, iterate: Iterate) -> float:
        return math.sqrt(_squared(np.abs(iterate.x - iterate.pick(self._truth))))


class Residual(Rule):
    """The first ‖b − A x‖ ≤ tolerance · ‖b‖, for a system that is consistent or whose noise is known.

    With `tikhonov`, `kaczmarz` solves a larger system that is consistent, and this tells when it has converged.
    """

    def __init__(self, tolerance: float) -> None:
        self.target = check.positive("tolerance", tolerance, or_zero=True)

    def score(self, iterate: Iterate) -> float:
        return math.sqrt(_squared(iterate.residual) / (_squared(iterate.b) or 1))


class HeldOut(Rule):
    """The least misfit on data that is left out. It needs no noise level, and suits any method and row order.

    The data is left out of a second run alongside, so the image that is returned has seen all of it.
    """

    def score(self, iterate: Iterate) -> float:
        return iterate.held_out_misfit


class UPRE(Rule):
    """Unbiased predictive risk: the least ‖r‖² + 2σ² tr(A A#) − σ² m, for white noise of deviation `sigma`."""

    def __init__(self, sigma: float, *, slack: int = 7) -> None:
        super().__init__(slack=slack)
        self._variance = _variance(sigma)

    def score(self, iterate: Iterate) -> float:
        return _squared(iterate.residual) + self._variance * (2 * iterate.trace - iterate.b.size)


class GCV(Rule):
    """Generalised cross-validation: the least ‖r‖² / (m − tr(A A#))². It needs no noise level."""

    def score(self, iterate: Iterate) -> float:
        freedom = iterate.b.size - iterate.trace
        return _squared(iterate.residual) / freedom**2 if freedom else math.inf


class CDP(Rule):
    """The compensated discrepancy principle: the first ‖r‖² ≤ σ² (m − tr(A A#)), for deviation `sigma`."""

    target = 0.0

    def __init__(self, sigma: float) -> None:
        self._variance = _variance(sigma)

    def score(self, iterate: Iterate) -> float:
        return _squared(iterate.residual) - self._variance * (iterate.b.size - iterate.trace)


class Discrepancy(Rule):
    """The discrepancy principle: the first ‖r‖ ≤ τ σ √m, for deviation `sigma` and the safety factor `tau`.

    Kaczmarz's residual can stay above the noise for good, and then this rule never stops.
    """

    target = 0.0

    def __init__(self, sigma: float, *, tau: float = 1.02) -> None:
        self._level = math.sqrt(_variance(sigma)) * check.positive("tau", tau)

    def score(self, iterate: Iterate) -> float:
        return math.sqrt(_squared(iterate.residual)) - self._level * math.sqrt(iterate.b.size)


class NCP(Rule):
    """The residual that is most like white noise, by its normalised cumulative periodogram.

    The score is the periodogram's distance from a straight line, averaged over the views. With a matrix, the
    residual is one signal unless `views` says how many to cut it into.
    """

    def __init__(self, *, views: int | None = None, slack: int = 7) -> None:
        super().__init__(slack=slack)
        self._views = None if views is None else check.whole("views", views, 1)

    def score(self, iterate: Iterate) -> float:
        signals = np.atleast_2d(iterate.residual).astype(np.float64)
        if self._views is not None:
            if signals.size % self._views:
                raise ValueError(f"NCP cannot cut {signals.size} rows into {self._views} views")
            signals = signals.reshape(self._views, -1)
        power = np.cumsum(np.abs(np.fft.rfft(signals)[:, 1:]) ** 2, axis=1)
        line = np.arange(1, power.shape[1] + 1) / max(power.shape[1], 1)
        total = power[:, -1:]
        cumulative = np.where(total > 0, power / np.where(total > 0, total, 1), line)
        return float(np.sqrt(np.square(cumulative - line).sum(axis=1)).mean())
