"""The one loop that runs every iterative method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .._support.types import Array
from .._support.warn import warn
from . import stalls
from .box import Box
from .result import ConvergenceWarning, Result
from .system import Members, System

LIMIT = "iteration limit"
#: Twins with this relative residual have solved their system, although they still move.
_SOLVED = 1e-10


@dataclass
class Record:
    """One member's progress."""

    iterations: int = 0
    sweeps: float = 0
    reason: str | None = None
    gauge: list[float] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    least: float = math.inf
    best_iteration: int = 0
    best: list[Array] | None = None

    def slack_is_spent(self, score: float, slack: int, iterates: Callable[[], list[Array]]) -> bool:
        """Keeps the iterates with the least score, and tells whether `slack` iterations have failed to beat it."""
        if score < self.least or self.best is None:
            self.least, self.best_iteration, self.best = score, self.iterations, iterates()
        return self.iterations - self.best_iteration >= slack


_System = TypeVar("_System", bound=Members)


class Method(ABC, Generic[_System]):
    """The set-up is the constructor; `run` does the rest."""

    name: str
    #: Why the method stopped if nothing stopped it earlier. Only `LIMIT` warns.
    at_limit = LIMIT

    def __init__(self, system: _System) -> None:
        self.system = system
        self.records = [Record() for _ in range(len(system))]

    @abstractmethod
    def step(self, active: list[int]) -> None:
        """One iteration. Adds to the members' records, and gives a reason to those that are done."""

    @abstractmethod
    def iterates(self, member: int) -> list[Array]:
        """Copies of a member's image, or of its two twins."""

    def leap(self, active: list[int], count: int) -> bool:
        """Does this many iterations at once, if nothing can stop it meanwhile."""
        return False

    def checked(self) -> Array | None:
        """A last look at the stopped members. Returns their relative residuals, if it measures them."""
        return None

    def kept(self, member: int) -> list[Array]:
        """The `iterates` that a member ends with."""
        return self.records[member].best or self.iterates(member)

    def solution(self, *, best: bool) -> tuple[Array, tuple[Array, Array] | None]:
        """Of all the members, in the user's shape, with the twins if there are any: the `best` so far, or the last."""
        members = [self.kept(k) if best else self.iterates(k) for k in range(len(self.records))]
        first, *second = (self.system.arrange(images) for images in zip(*members, strict=True))
        return (first / 2 + second[0] / 2, (first, second[0])) if second else (first, None)


class LinearMethod(Method[System]):
    """One that seeks a solution of its system within a box, and has no prior."""

    def __init__(self, system: System, box: Box) -> None:
        super().__init__(system)
        self.box = box

    def may_have_stalled(self, reason: str | None) -> bool:
        """Whether this stop claims that the image is as good as it gets."""
        return reason not in (LIMIT, "callback", "sweeps done") and not self.system.tikhonov

    def checked(self) -> Array:
        system, members = self.system, [self.kept(member) for member in range(len(self.system))]
        images = [iterates[0] if len(iterates) == 1 else iterates[0] / 2 + iterates[1] / 2 for iterates in members]
        residuals = system.relative_residuals(images)
        for record, residual in zip(self.records, residuals, strict=True):
            if record.reason == LIMIT and record.gauge and residual <= _SOLVED:
                record.reason = "converged"
        suspects = {k: residuals[k] for k, record in enumerate(self.records) if self.may_have_stalled(record.reason)}
        if found := stalls.stalled(system, images, self.box, suspects):
            for member in found:
                self.records[member].reason = stalls.STALLED
            worst, whose = next(iter(found)), f" for {len(found)} of {len(images)} members" * (len(images) > 1)
            warn(stalls.warning(self.name, whose, residuals[worst], found[worst]), ConvergenceWarning)
        return residuals


class Step:
    """What a callback sees after each iteration. Raise StopIteration in the callback to end the run.

    The images are copied on demand, so read them during the call.
    """

    def __init__(self, method: Method[Any], iteration: int, active: list[int]) -> None:
        self._method = method
        #: The name of the method that is running.
        self.method = method.name
        #: The number of iterations so far.
        self.iteration = iteration
        #: The members of the stack that took part in this iteration.
        self.active = tuple(active)

    @property
    def x(self) -> Array:
        """The present image, or the mean of the twins, shaped as `Result.x`."""
        return self._method.solution(best=False)[0]

    @property
    def twins(self) -> tuple[Array, Array] | None:
        """The present twins, if the method has any."""
        return self._method.solution(best=False)[1]

    @property
    def gauge(self) -> Any:
        """The distance between the twins (one per member of a stack), or None."""
        gauges = [record.gauge[-1] for record in self._method.records if record.gauge]
        return None if not gauges else np.array(gauges) if self._method.system.batched else gauges[0]


Callback: TypeAlias = Callable[[Step], object] | None


def run(method: Method[Any], limit: int, callback: Callback = None, *, stated_limit: int | None = None) -> Result:
    """Iterates until every member has stopped, or `limit` times. A step that iterates itself has a `stated_limit`."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    records, unstopped = method.records, method.at_limit
    active = [member for member, record in enumerate(records) if record.reason is None]
    has_leapt = callback is None and method.leap(active, limit)
    for member in active if has_leapt else ():
        records[member].iterations += limit
    for iteration in range(1, 0 if has_leapt else limit + 1):
        if not active:
            break
        for member in active:
            records[member].iterations += 1
        method.step(active)
        stepped, active = active, [member for member in active if records[member].reason is None]
        if callback is not None:
            try:
                callback(Step(method, iteration, stepped))
            except StopIteration:
                unstopped = "callback"
                break
    for member in active:
        records[member].reason = unstopped
    result = finalize(method)
    if unfinished := sum(records[member].reason == LIMIT for member in active):
        whose = f" for {unfinished} of {len(records)} members" if method.system.batched else ""
        warn(
            f"{method.name} reached its iteration limit of {stated_limit or limit} before it stopped by itself{whose}",
            ConvergenceWarning,
        )
    return result


def finalize(method: Method[Any]) -> Result:
    system, records = method.system, method.records
    residuals, (x, twins) = method.checked(), method.solution(best=True)

    def gathered(values: list[Any], container: Callable[[list[Any]], Any]) -> Any:
        return container(values) if system.batched else values[0]

    return Result(
        x=x,
        twins=twins,
        iterations=gathered([r.iterations for r in records], np.array),
        best_iteration=gathered([r.best_iteration if r.best else r.iterations for r in records], np.array),
        sweeps=gathered([int(r.sweeps) if r.sweeps % 1 == 0 else r.sweeps for r in records], np.array),
        stop_reason=gathered([r.reason for r in records], tuple),
        gauge=gathered([np.array(r.gauge) for r in records], tuple),
        scores=gathered([np.array(r.scores) for r in records], tuple),
        method=method.name,
        residual=None if residuals is None else gathered(residuals.tolist(), np.array),
        tikhonov=system.tikhonov,
    )
