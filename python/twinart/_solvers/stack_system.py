"""The problem as the fast transforms take it: a stack in float32, of moderate size."""

from __future__ import annotations

import math

import numpy as np

from .._operators import Operator
from .._support import checks as check
from .._support.memory import require_memory
from .._support.types import Array
from .loop import Method
from .system import Members


class StackSystem(Members):
    """An image made from `stack` is the solution over `unit`."""

    def __init__(self, operator: Operator, b: Array, threads: int, *, images_per_member: int) -> None:
        if (fast := operator.fast) is None or operator.pixel_size is None:
            raise ValueError(
                "the fast methods need a ParallelBeam, a FanBeam or another geometry with a formula for FBP"
            )
        super().__init__(operator, b, threads)
        require_memory(
            "the solver",
            4 * len(self) * (images_per_member * self.shape[1] + 2 * self.shape[0]),
            "; solve fewer slices at a time, as a lower --memory does",
        )
        stack = operator.as_stack("the sinogram", b)[0]
        if not math.isfinite(size := check.magnitude(stack)):
            check.finite("the sinogram", stack)
        # A power of two changes no digit, so a slice does not depend on its slab.
        exponent = 0 if 1e-4 < size < 1e4 else math.frexp(size)[1]
        self.fast, self.unit = fast, math.ldexp(1, exponent - 1) * 2 / operator.pixel_size
        self.stack = np.ascontiguousarray(np.ldexp(stack, -exponent) if exponent else stack, np.float32)

    def solutions(self, images: Array) -> Array:
        """[member, pixel] in the user's unit, from images as the transforms give them. It may share their memory."""
        members = images.reshape(len(self), -1)
        if 1e-20 < self.unit < 1e20:
            return members if self.unit == 1 else np.asarray(members * self.result_dtype.type(self.unit))
        return np.asarray(members.astype(np.float64) * self.unit)


class StackMethod(Method[StackSystem]):
    """One that makes all its slices as one block, which becomes the result with no copy."""

    images: Array

    def iterates(self, member: int) -> list[Array]:
        return [self.system.solutions(self.images)[member].copy()]

    def solution(self, *, best: bool) -> tuple[Array, None]:
        members = self.system.solutions(self.images)
        return self.system.arrange([members if best else members.copy()]), None
