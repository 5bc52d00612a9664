"""Total variation for the members of a series together: frames that change little, or channels that share edges.

The solution has the members in front. `in_time` is the weight of the differences from frame to frame over that of the
variation within a frame, and None for channels.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._support.types import Array, EachBounds
from . import fast_tv
from .box import confine
from .fast_tv import ImageProblem
from .loop import Method, Record
from .shared_edges import SharedEdges
from .stack_system import StackSystem
from .system import System
from .tv import TotalVariation


class LinkedTv(Method[System]):
    """By sweeps. The members stop together."""

    name = "tv"

    def __init__(self, members: Sequence[TotalVariation], unit: float, tolerance: float) -> None:
        """`unit` is that of any weights of the readings."""
        super().__init__(members[0].system)
        self._members, self._unit, self._tolerance = members, unit, tolerance
        self.reweigh(0.0, None)

    def reweigh(self, weight: float, in_time: float | None) -> None:
        """Makes the next run go on from the present images."""
        self._weights = weight / self._unit, None if in_time is None else in_time * weight / self._unit
        self.records = [Record() for _ in self.records]

    def step(self, active: list[int]) -> None:
        cores = [one.core for one in self._members]
        change = _core.TotalVariation.step_together(cores, *self._weights, self.system.threads)
        for record in self.records:
            record.sweeps += 1
            if change <= self._tolerance and record.iterations >= 3:
                record.reason = "converged"

    def iterates(self, member: int) -> list[Array]:
        return self._members[0].iterates(member)

    def solution(self, *, best: bool) -> tuple[Array, None]:
        return np.stack([one.solution(best=False)[0] for one in self._members]), None


def linked(problem: ImageProblem, in_time: float | None) -> ImageProblem:
    """The same for one slice of every member, as [member, row, column]."""
    kind = SharedEdges if in_time is None else ImageProblem
    return kind(problem.fast, problem.weight, problem.bounds, True, True, in_time)


class LinkedFastTv(Method[StackSystem]):
    """In the image, a slice at a time. `scales` are what each member is divided by, to even out their noise."""

    name = "fast-tv"
    at_limit = "rounds done"

    def __init__(
        self,
        systems: Sequence[StackSystem],
        bounds: Sequence[EachBounds],
        scales: Sequence[float],
        weight: float,
        in_time: float | None,
        restored: tuple[float, ...],
    ) -> None:
        super().__init__(first := systems[0])
        self._systems, self._bounds, self._restored = systems, bounds, restored
        self._factors = np.divide([one.unit / first.unit for one in systems], scales).astype(np.float32)
        self._problem = linked(ImageProblem(first.fast, *fast_tv.in_units_of(first, weight, bounds[0]), True), in_time)
        self.steps = fast_tv.usual_steps(first.fast, False, fast_tv.usual_rounds(first.fast, first.quick))
        self._images: list[Array] = []

    def step(self, active: list[int]) -> None:
        number, threads, factors = self.records[0].iterations, self.system.threads, self._factors[:, None, None]
        restores, starts = number == len(self.steps) and bool(self._restored), self._images
        found = [
            system.back_projections(starts[k] if starts else None, with_noise=restores)
            for k, system in enumerate(self._systems)
        ]
        self._images = starts or [pair[0] for pair in found]  # A slice is overwritten once it has been read.
        for place in range(len(self._images[0])):
            start = factors * np.stack([one[place] for one in starts]) if starts else None
            update, *noise = (factors * np.stack([one[place] for one in kind]) for kind in zip(*found, strict=True))
            images = self._problem.solve(start, update, self.steps[number - 1], threads)
            if restores:
                self._problem.restore(images, start, update, noise[0], self._restored, threads)
            for volume, image in zip(self._images, images / factors, strict=True):
                volume[place] = image
        for volume, bounds, system in zip(self._images, self._bounds, self._systems, strict=True):
            confine(volume, bounds, system.unit)
        for record in self.records:
            record.sweeps += 1 if starts else 0.5

    def iterates(self, member: int) -> list[Array]:
        return [self.system.solutions(self._images[0])[member].copy()]

    def solution(self, *, best: bool) -> tuple[Array, None]:
        pairs = zip(self._systems, self._images, strict=True)
        return np.stack([system.arrange([system.solutions(images)]) for system, images in pairs]), None
