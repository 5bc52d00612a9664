"""The search for the relaxation of the methods that sweep."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

from .._operators import Operator
from .._solvers.loop import Callback, Step
from .._solvers.result import ConvergenceWarning
from .._support.types import Array
from .holdout import Holdout, HoldoutSearch
from .options import Options
from .plan import Plan, Solver

#: The default suits this many views. Each pixel gets a step from every view, so more of them want shorter steps.
_VIEWS = 120
_STRIDE, _LARGEST = 2.0, 1.5


def first_guess(operator: Operator) -> float:
    return float(Options.relaxation) * min(1.0, _VIEWS / (operator.updates_per_sweep or _VIEWS))


class RelaxationSearch(HoldoutSearch):
    def __init__(
        self,
        holdout: Holdout,
        options: Options,
        method: str,
        callback: Callback,
        guess: float | None = None,
        patience: int | None = None,
    ) -> None:
        """A trial ends after `patience` iterations. Without that it runs as the final solve will, as it must to be
        compared with others: a short run at a small relaxation looks better than it ends."""
        self._patience = patience
        first = first_guess(holdout.operator) if guess is None else guess
        super().__init__(holdout, first, _STRIDE, (-5, math.floor(math.log(_LARGEST / first, _STRIDE))))
        self._plan, self._callback = (
            Plan(options if method == "kaczmarz" else replace(options, iterations=None), method),
            callback,
        )

    def images(self, value: float) -> Array:
        def enough(step: Step) -> None:
            if self._callback is not None:
                self._callback(step)
            if step.iteration == self._patience:
                raise StopIteration

        plan = replace(self._plan, options=replace(self._plan.options, relaxation=value))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return Solver(plan, self.holdout.operator).solve(self.holdout.stack, self.holdout.threads, enough).x
