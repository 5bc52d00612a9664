"""The value of an object that is one material and air, the curve of its hardening, and tests of what a user states.

An image within the bounds 0 and the value is sharpened, and projected. That gives each ray's path through the material,
which is certain where the image is black or white. The line integrals are fitted to the certain paths, and the next
image is made with the value and the curve of that fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import Operator
from .._prepare.statistics import binned
from .._solvers.system import System
from .._solvers.tv import TotalVariation
from .._support.types import Array

#: Rounds of the fit, and the sweeps in each; and the sweeps that a first image takes.
_ROUNDS, _SWEEPS, _FIRST_SWEEPS = 16, 4, 20
#: Within this share of the value, a pixel counts as air or as solid.
_CERTAIN = 0.2
#: A curve that changes the densest ray by less than this share is left out.
_SLIGHT = 0.02
#: Bounds are refuted if they multiply the misfit by this, and add this share of the data to it.
_WORSE, _MATTERS = 1.5, 0.01
#: A second material is a region this many pixels thick, and this share of the object, between air and solid.
_THICK, _MUCH = 5, 0.01


@dataclass(frozen=True)
class Material:
    value: float
    #: As in `Linearised`.
    curve: float = 0.0
    air: float = 0.0

    def linearised(self, stack: Array) -> Array:
        return np.asarray((stack - self.air) * (1 + self.curve * (stack - self.air)), stack.dtype)


@dataclass(frozen=True)
class SmallProblem:
    """Some slices at a size that takes many sweeps, with sorted views. Its images are [slice, row, column]."""

    operator: Operator
    stack: Array
    threads: int

    def solver(self, low: Any, high: Any, stack: Array | None = None) -> TotalVariation:
        """With a weak prior, which only has to keep the noise down."""
        operator, stack = self.operator, self.stack if stack is None else stack
        system = System(operator, operator.from_stack(stack, True), self.threads, images_per_member=12)
        weight = 0.5 * operator.subsets.noise_in_image(stack)
        return TotalVariation(system, (self._each(low), self._each(high)), weight)

    def _each(self, end: Any) -> Array:
        count = self.operator.slicing.count(self.stack.shape[1])
        return np.broadcast_to(end, (count, *self.operator.picture_shape))

    def swept(self, solver: TotalVariation, sweeps: int = _FIRST_SWEEPS) -> Array:
        members = list(range(len(solver.system)))
        for _ in range(sweeps):
            solver.step(members)
        return np.reshape([solver.iterates(member)[0] for member in members], (-1, *self.operator.picture_shape))

    def projected(self, images: Array) -> Array:
        return self.operator.project(images.astype(self.stack.dtype), self.threads).reshape(self.stack.shape)

    def material(self, inside: Array | bool, *, may_bend: bool) -> Material | None:
        """None if nothing in it is denser than air."""
        images = self.swept(solver := self.solver(0, np.where(inside, np.inf, 0)))
        if not (top := float(np.percentile(images[images > 0], 99)) if images.max() > 0 else 0.0):
            return None
        found = Material(float(np.median(images[images > top / 2])))
        for _ in range(_ROUNDS):
            members = self.operator.members("the data", found.linearised(self.stack)).astype(solver.system.dtype)
            for number, data in enumerate(members):
                solver.core.set_data(number, np.ascontiguousarray(data))
            solver.confine(self._each(0), self._each(found.value * inside))
            shares = np.clip((self.swept(solver, _SWEEPS) / found.value - _CERTAIN) / (1 - 2 * _CERTAIN), 0, 1)
            if (better := self._fitted(shares, may_bend)) is None:
                return None
            found = better
        if may_bend and abs(found.curve) * self.stack.max() < _SLIGHT:
            found = self._fitted(shares, False) or found
        return Material(*(float(f"{one:.4g}") for one in (found.value, found.curve, found.air)))

    def _fitted(self, shares: Array, may_bend: bool) -> Material | None:
        paths, doubts = (self.projected(one).astype(np.float64) for one in (shares, np.minimum(shares, 1 - shares)))
        if not paths.max() > 0:
            return None
        in_air = self.stack[paths == 0]
        air = float(np.median(in_air)) if in_air.size > 0.01 * paths.size else 0.0
        air *= abs(air) > 3 * float(np.std(in_air)) / np.sqrt(in_air.size) if air else 0
        size, weights = float(np.abs(self.stack).max()), 1 / (doubts + 0.002 * paths.max())
        data = (self.stack.astype(np.float64) - air) / size
        terms = np.stack([(data**power * weights).ravel() for power in range(1, 2 + may_bend)], axis=1)
        first, *second = np.linalg.lstsq(terms, (paths * weights).ravel(), rcond=None)[0]
        if second and not (first > 0 and second[0] > 0):  # Hardening only ever bends one way.
            return self._fitted(shares, False)
        return Material(size / first, second[0] / first / size if second else 0.0, air) if first > 0 else None

    def linearised(self, material: Material) -> SmallProblem:
        return replace(self, stack=material.linearised(self.stack))

    def excess(self, images: Array, low: float = 0.0) -> float:
        """The share of the data that these images miss, beyond what one with only this bound does. It is 0 unless that
        refutes them."""
        missed, least = (self._missed(one) for one in (images, self.swept(self.solver(low, np.inf))))
        more = float(np.sqrt(max(0, missed**2 - least**2) / (np.mean(np.square(self.stack, dtype=np.float64)) or 1)))
        return more if missed > _WORSE * least and more > _MATTERS else 0.0

    def _missed(self, images: Array) -> float:
        """Apart from a level that air may have, and from most of the noise."""
        residual = binned(self.stack.astype(np.float64) - self.projected(images), 64)
        return float(np.std(residual))


def grey_share(images: Array, value: float) -> float:
    """Of the object, what is neither air nor solid over whole regions. It is 0 unless that is much."""
    from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

    smooth, size = uniform_filter(images / value, (1, 3, 3)), (1, _THICK, _THICK)
    is_grey = maximum_filter(minimum_filter(np.abs(smooth - 0.5) < 0.5 - 0.75 * _CERTAIN, size), size)
    share = float(is_grey.sum() / max(1, np.sum(smooth > 0.75 * _CERTAIN)))
    return share if share > _MUCH else 0.0
