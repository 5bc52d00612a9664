"""The search for the relaxation of the methods that sweep."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

from .._operators import Operator
from .._solvers.loop import Callback, Step
from .._solvers.result import ConvergenceWarning
from .._support.types import Array
from .judges.holdout import Holdout, HoldoutSearch
from .options import RELAXATION
from .outline import scarcity
from .plan import Plan
from .solver import Solver
from .survey import Survey

#: The default suits this many views. Each pixel gets a step from every view, so more of them want shorter steps.
_VIEWS = 120
_STRIDE, _LARGEST = 2.0, 1.5


def _first_guess(operator: Operator) -> float:
    return RELAXATION * min(1.0, _VIEWS / (operator.updates_per_sweep or _VIEWS))


def tuned(survey: Survey, plan: Plan, search: RelaxationSearch | None = None) -> Plan:
    if not survey.can_hold_out:
        return plan.deciding(
            "relaxation", RELAXATION, f"As {scarcity(survey.grid)}, the relaxation stays at {RELAXATION}."
        )
    search = search or RelaxationSearch(survey.holdout(plan), plan, survey.callback)
    # All the views want steps as much shorter as the first guesses are.
    best = search.best((-1, 1))[0] * _first_guess(survey.grid) / _first_guess(search.holdout.operator)
    note = f"The relaxation {best:.3g} best predicts {search.holdout.name}."
    return plan.deciding("relaxation", best, note, curve=search.curve)


class RelaxationSearch(HoldoutSearch):
    def __init__(
        self, holdout: Holdout, plan: Plan, callback: Callback, guess: float | None = None, patience: int | None = None
    ) -> None:
        """A trial ends after `patience` iterations. Without that it runs as the final solve will, as it must to be
        compared with others: a short run at a small relaxation looks better than it ends."""
        first = _first_guess(holdout.operator) if guess is None else guess
        super().__init__(holdout, first, _STRIDE, (-5, math.floor(math.log(_LARGEST / first, _STRIDE))))
        options = plan.options if plan.method == "kaczmarz" else replace(plan.options, iterations=None)
        self._plan = Plan(options, plan.method, bounds=plan.bounds, damping=plan.damping)
        self._callback, self._patience = callback, patience

    def images(self, value: float) -> Array:
        def enough(step: Step) -> None:
            if self._callback is not None:
                self._callback(step)
            if step.iteration == self._patience:
                raise StopIteration

        plan = replace(self._plan, relaxation=value)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return Solver(plan, self.holdout.operator).solve(self.holdout.stack, self.holdout.threads, enough).x
