"""What the user knows of a scan beyond its readings, once it has been checked against them."""

from __future__ import annotations

from dataclasses import dataclass

from .._support.decisions import Decision, Doubt
from .._support.types import Array


@dataclass(frozen=True, eq=False)
class Knowledge:
    #: Bounds for each pixel, and where the object may be: [1 or slice, ...], each shaped as a solution's slices are.
    #: An array with many has all the source's slices from `first` on.
    low: Array | None = None
    high: Array | None = None
    inside: Array | None = None
    first: int = 0
    #: Whether the support is found from each slice's shadows; and the shape that closes it in a missing wedge, if any.
    has_outline: bool = False
    shape: str | None = None
    #: What the user's weights were divided by, and whether all but those of 0 are the same.
    weight_unit: float = 1.0
    has_even_weights: bool = True
    #: For the plan.
    decisions: tuple[Decision, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def confines(self) -> bool:
        return self.has_outline or any(one is not None for one in (self.low, self.high, self.inside))
