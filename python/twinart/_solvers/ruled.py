"""What the iterations that take a stopping rule share: consulting it, and working out what it asks for."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .. import stopping
from .._support import checks as check
from .._support.types import Array
from .box import Box
from .loop import LIMIT, LinearMethod
from .system import System

_NAMED_RULES: dict[str, type[stopping.Rule]] = {"gcv": stopping.GCV, "ncp": stopping.NCP}


def rule_of(stop: stopping.Rule | str | None) -> stopping.Rule | None:
    if isinstance(stop, str):
        return _NAMED_RULES[
            check.choice("stop (the other rules are in twinart.stopping)", stop.lower(), _NAMED_RULES)
        ]()
    if stop is not None and not isinstance(stop, stopping.Rule):
        raise TypeError(f"stop must be an instance of twinart.stopping.Rule, not {stop!r}")
    return stop


def probe_of(system: System, seed: int) -> Array:
    """The start of the trace estimate: a stream of its own, independent of noise that was drawn with the same seed."""
    return np.random.default_rng([seed, 1]).standard_normal(system.shape[1]).astype(system.dtype)


def trace_of(start: Array, iterate: Array) -> float:
    """ξ₀ᵀξ₀ stands in for its expectation n, which cancels the variance of the part that A cannot see."""
    return float(np.multiply(start, start - iterate, dtype=np.float64).sum())


class Ruled(LinearMethod):
    #: The sweeps in one iteration.
    cost = 1

    def __init__(self, system: System, rule: stopping.Rule | None, box: Box | None = None) -> None:
        super().__init__(system, box or Box())
        self._rule, self._active, self._shadowed = rule, list[int](), 0
        self.has_rule, self.at_limit = rule is not None, "sweeps done" if rule is None else LIMIT

    def may_have_stalled(self, reason: str | None) -> bool:
        """A rule with a target was told where to stop, and so was one that knows the truth."""
        rule = self._rule
        is_blind = rule is not None and rule.target is None and not isinstance(rule, stopping.Oracle)
        return is_blind and super().may_have_stalled(reason)

    @abstractmethod
    def advance(self, active: list[int]) -> None:
        """One iteration."""

    @abstractmethod
    def trace(self, member: int) -> float:
        """As `stopping.Iterate.trace`, for the member's present iteration."""

    @abstractmethod
    def restarted(self, system: System, rows: Array) -> Ruled:
        """The same method from the same start, with no rule, on a system of the `rows` that a mask keeps."""

    def step(self, active: list[int]) -> None:
        self._active = active
        self.advance(active)
        for member in active:
            self.records[member].sweeps += self.cost
            if self._rule is not None:
                self._consult(self._rule, member)

    def _consult(self, rule: stopping.Rule, member: int) -> None:
        record = self.records[member]
        score = float(rule.score(_ScoredIterate(self, member)))
        if math.isnan(score):
            raise ValueError(f"the stopping rule {rule.name} scored NaN at iteration {record.iterations}")
        record.scores.append(score)
        if rule.target is not None:
            done = score <= rule.target
        else:
            done = record.slack_is_spent(score, rule.slack, partial(self.iterates, member))
        record.reason = rule.name if done else record.reason

    @cached_property
    def _shadow(self) -> tuple[Ruled, System]:
        """The method without some of the data, and that data."""
        system = self.system
        if (held := system.operator.subsets.held_out()) is None and system.operator.subsets.has_views:
            # Too few views to miss any, so single rays are left out.
            system = System(system.operator.to_sparse(), system.b.T, system.threads, images_per_member=0)
            held = system.operator.subsets.held_out()
        if held is None:
            raise ValueError(f"{system.shape[0]} rows are too few to hold any out")
        rows = np.repeat(~held, system.shape[0] // len(held))
        return self.restarted(system.of_views(~held), rows), system.of_views(held)

    def held_out_misfit(self, member: int) -> float:
        shadow, unseen = self._shadow
        while self._shadowed < self.records[member].iterations:
            shadow.advance(self._active)
            self._shadowed += 1
        residual = unseen.b[member] - unseen.apply(shadow.iterates(member)[0].astype(unseen.dtype))
        return float(
            unseen.operator.subsets.misfits(residual.reshape(unseen.data_shape[0], -1, unseen.operator.detectors)).sum()
        )


class _ScoredIterate:
    """The `stopping.Iterate` that a rule is shown."""

    def __init__(self, method: Ruled, member: int) -> None:
        self._method, self._system, self._record = method, method.system, method.records[member]
        self.member, self.iteration = member, self._record.iterations
        self.b = self._system.b[member].reshape(self._system.data_shape)
        self.b.flags.writeable = False

    @cached_property
    def _flat(self) -> Array:
        return self._method.iterates(self.member)[0]

    @cached_property
    def x(self) -> Array:
        return self._system.image(self._flat)

    @cached_property
    def residual(self) -> Array:
        self._record.sweeps += 0.5
        return np.asarray(self.b - self._system.apply(self._flat).reshape(self.b.shape))

    @cached_property
    def trace(self) -> float:
        self._record.sweeps += self._method.cost
        return self._method.trace(self.member)

    @cached_property
    def held_out_misfit(self) -> float:
        self._record.sweeps += self._method.cost
        return self._method.held_out_misfit(self.member)

    def pick(self, images: ArrayLike) -> Array:
        return self._system.image(self._system.images("truth", images)[self.member])
