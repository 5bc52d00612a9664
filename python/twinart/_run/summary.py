"""What a run into a file reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._plan.plan import Plan
from .._solvers.loop import LIMIT
from .._solvers.stalls import STALLED
from .._support.decisions import counted
from .protocol.protocol import Protocol


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What `reconstruct_volume` did.

    Attributes
    ----------
    path, shape : of the output.
    method, weight, notes, error, resolution, protocol : as in `Result`.
    iterations : [slice]; for a series, the slices of each frame or channel in turn.
    stop_reasons : how many slices stopped for each reason.
    repaired : how many dead, zero or NaN values of the scan were replaced.
    resumed : how many slices an earlier run had finished.
    warnings : every doubt about the image, those of `load` included.
    """

    path: Path
    shape: tuple[int, ...]
    method: str
    weight: float | None
    notes: tuple[str, ...]
    iterations: tuple[int, ...]
    stop_reasons: dict[str, int]
    repaired: int
    resumed: int
    warnings: tuple[str, ...] = ()
    error: float | None = None
    resolution: float | None = None
    protocol: Protocol | None = field(default=None, compare=False)


def summary_of(plan: Plan, outcomes: Sequence[dict[str, Any]], warnings: Sequence[str], **others: Any) -> Summary:
    """From the outcome of every slab."""
    reasons = sum((Counter(outcome["stop_reasons"]) for outcome in outcomes), Counter[str]())
    failures = {LIMIT: "reached its iteration limit", STALLED: "stalled far from a solution"}
    unfinished = (
        f"{plan.name} {text} in {reasons[reason]} of {counted(reasons.total(), 'slice')}"
        for reason, text in failures.items()
        if reasons[reason]
    )
    return Summary(
        method=plan.name,
        weight=plan.weight,
        iterations=tuple(count for outcome in outcomes for count in outcome["iterations"]),
        stop_reasons=dict(reasons),
        repaired=sum(outcome["repaired"] for outcome in outcomes),
        warnings=(*warnings, *unfinished),
        **others,
    )
