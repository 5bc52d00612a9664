"""What a move may ask of a judge."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

from ..._support.types import Array
from ..plan import Plan
from ..survey import Survey

#: About what the photons' weights average within the object, and so what the prior's weight is multiplied by.
_USUAL_WEIGHT = 0.6


class Trial(ABC):
    """A plan with a total-variation prior, as a judge has tried it."""

    plan: Plan

    @property
    @abstractmethod
    def misfits(self) -> Array:
        """How far it misses the unseen data, in groups that are about independent."""

    def under(self, plan: Plan) -> Self:
        """The same outcome, for a plan that says more about it."""
        other = copy(self)
        other.plan = plan
        return other

    def deciding(self, name: str, value: Any, evidence: str, **changes: Any) -> Self:
        return self.under(self.plan.deciding(name, value, evidence, **changes))


_Trial = TypeVar("_Trial", bound=Trial)


class Judge(ABC, Generic[_Trial]):
    survey: Survey
    #: The weight across slices over that within them, as there are half as many differences again.
    share_in_3d: float

    def pilot_factor(self, plan: Plan) -> float:
        """The learned prior starts from this much stronger a TV, in which it finds fewer specks of noise to keep."""
        return 1.0

    @abstractmethod
    def trial(self, plan: Plan, beside: _Trial | None = None) -> _Trial:
        """At the plan's weight, or else at a first guess. It is on the same data as the trial that it is `beside`."""

    @abstractmethod
    def tuned(self, trial: _Trial, rival: _Trial | None = None) -> _Trial:
        """With the best weight. A trial that is far behind its `rival` may be left as it is."""

    @abstractmethod
    def prefers(self, trial: _Trial, rival: _Trial, errors: float) -> bool:
        """By this many standard errors."""

    @abstractmethod
    def refutes_the_bound(self, free: _Trial, bounded: _Trial) -> str | None:
        """The evidence, as a clause, if it does."""

    def weighted(self, rival: _Trial, photons: tuple[float, ...], errors: float) -> tuple[_Trial, str] | None:
        """The rival with these weights and tuned anew, and its `lead`; if they win by some standard errors."""
        plan = replace(rival.plan, photons=photons, weight=_USUAL_WEIGHT * (rival.plan.weight or 0.0))
        trial = self.tuned(self.trial(plan, rival), rival)
        return (trial, self.lead(trial, rival)) if self.prefers(trial, rival, errors) else None

    def needs_all_steps(self, trial: _Trial) -> bool:
        """Whether TV in the image is clearly worse with half its steps. A judge that cannot tell says so too."""
        return True

    def has_noise_sample(self, trial: _Trial) -> bool:
        """Whether back-projecting with every other view negated shows the noise, as the network needs."""
        return True

    @abstractmethod
    def confirmed(self, trial: _Trial) -> tuple[float, ...]:
        """For each band, the share of what the prior removed that the unseen data bears out. Empty if none is."""

    @abstractmethod
    def lead(self, trial: _Trial, rival: _Trial) -> str:
        """A clause that says how the first is better."""
