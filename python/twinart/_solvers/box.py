"""The bounds of a solve, which may differ from one unknown to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._support import checks as check
from .._support.types import Array
from .system import Members, System, settings


@dataclass(frozen=True, eq=False)
class Box:
    """Its ends are both numbers, or both flat arrays."""

    low: Any = -math.inf
    high: Any = math.inf
    #: Whether sweeps seek the shortest solution within it. Their iterates then leave it, and are clipped when read.
    is_shortest: bool = False

    @classmethod
    def of(cls, bounds: Any, members: Members) -> Box:
        try:
            ends: list[Any] = [None, None] if bounds is None else [getattr(end, "numbers", end) for end in bounds]
            low, high = ends
        except (TypeError, ValueError):
            raise ValueError(f"bounds must be None or (low, high), not {bounds!r}") from None
        if not np.ndim(low) and not np.ndim(high):
            return cls(*check.interval((low, high)))
        low, high = (_each(end, sign * math.inf, members) for end, sign in zip(ends, (-1, 1), strict=True))
        if not np.all(is_sound := (low <= high) & (low < math.inf) & (high > -math.inf)):
            first = int(np.argmin(is_sound))
            raise ValueError(f"bounds must have low <= high, not ({low[first]}, {high[first]}) as for unknown {first}")
        is_even = np.all(low == low[0]) and np.all(high == high[0])
        return cls(float(low[0]), float(high[0])) if is_even else cls(low, high)

    @property
    def is_open(self) -> bool:
        return not (np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def for_the_shortest(self, unknowns: int, more: int) -> Box:
        """With this many more unknowns, which are free."""
        low, high = (np.broadcast_to(end, unknowns) for end in (self.low, self.high))
        return Box(np.r_[low, np.full(more, -math.inf)], np.r_[high, np.full(more, math.inf)], True)

    def settings(self, relaxation: float, damping: float) -> _core.Settings:
        return settings(relaxation, damping, None if np.ndim(self.low) else (self.low, self.high))

    def ends(self, dtype: np.dtype[Any]) -> tuple[Array, Array] | None:
        """If they are arrays, which the settings cannot hold."""
        with np.errstate(over="ignore"):
            return (self.low.astype(dtype), self.high.astype(dtype)) if np.ndim(self.low) else None

    def operator(self, system: System) -> _core.Operator:
        """To sweep with."""
        ends = self.ends(system.dtype)
        return system.core if ends is None else system.core.bounded(*ends, self.is_shortest)

    def clipped(self, x: Array) -> Array:
        return np.asarray(np.clip(x, self.low, self.high), x.dtype)

    def read(self, iterate: Array) -> Array:
        return self.clipped(iterate) if self.is_shortest else iterate


def _each(end: Any, if_open: float, members: Members) -> Array:
    array, unknowns = check.numeric("each of the bounds", if_open if end is None else end), members.shape[1]
    if array.shape not in ((), (unknowns,), members.operator.image_shape):
        raise ValueError(f"a bound has shape {array.shape}, expected a number or {members.operator.image_shape}")
    return np.broadcast_to(array.astype(np.float64).ravel(), unknowns)


def envelope(bounds: Any) -> tuple[float, float]:
    """The interval that holds all of some bounds, whose ends may be arrays."""
    ends: Any = (None, None) if bounds is None else bounds
    low, high = ends
    return check.interval((np.min(low) if np.ndim(low) else low, np.max(high) if np.ndim(high) else high))


def confine(images: Array, bounds: Any, unit: float = 1.0, rows: slice = slice(None)) -> None:
    """Clips these slices of some images in place, if the bounds are arrays: of one slice, or of all."""
    if bounds is not None and np.ndim(bounds[0]):
        low, high = (end if end.ndim == 2 else end[rows] for end in bounds)
        np.clip(images, *((low, high) if unit == 1 else (low / unit, high / unit)), out=images)
