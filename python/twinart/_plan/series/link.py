"""What is decided for a window of a series."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._scan.series import TIME, Series
from ..plan import Plan

#: Frames that a window gives, and how many more it solves on each side. The prior in time is hardly felt further away.
_KEPT, _OVERLAP = 10, 2


@dataclass(frozen=True)
class Window:
    """Places in the series: those that it gives, and those that are solved for their sake."""

    kept: range
    solved: range


def windows_of(series: Series) -> list[Window]:
    """Channels have no order, so their windows do not overlap."""
    count, most = len(series), _KEPT + 2 * _OVERLAP
    overlap = _OVERLAP * (series.axis == TIME)
    pieces = 1 if count <= most else -(-count // (most - 2 * overlap))
    edges = [(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
    return [
        Window(range(first, end), range(max(0, first - overlap), min(count, end + overlap))) for first, end in edges
    ]


@dataclass(frozen=True)
class Link:
    """How all the members of a window are solved together."""

    plan: Plan
    #: The weight of the differences from frame to frame, over the plan's. None for channels, which share edges.
    in_time: float | None
    #: What each member is divided by while it is solved, so that all have about the same noise.
    scales: tuple[float, ...]

    def with_plan(self, **changes: object) -> Link:
        return replace(self, plan=replace(self.plan, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class WindowPlan:
    link: Link | None
    #: By their places in the series: the members that are solved alone, whether or not they also serve the link.
    alone: dict[int, Plan]
    #: Why there is no link, if one was tried.
    cause: str = ""
