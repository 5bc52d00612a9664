"""Cutting a volume whose slices are coupled into overlapping parts."""

from __future__ import annotations

from dataclasses import replace

from .._operators import Operator
from .plan import Plan, Solver

#: Slices that a part solves on each side of its own. Total variation is hardly felt further away.
OVERLAP = 4
#: More would save little of the overlap's work, and make the memory grow with the volume.
_TALLEST = 48


def tallest(plan: Plan, operator: Operator) -> int:
    """The most slices to solve at once. It follows from the problem and the memory option, and from no machine."""
    return min(_TALLEST, int(plan.options.memory) // Solver(plan, operator).bytes_per_slice())


def has_room(plan: Plan, operator: Operator, slices: int) -> bool:
    return tallest(plan, operator) >= min(slices, 3 * OVERLAP)


def cut(plan: Plan, operator: Operator, slices: int) -> Plan:
    if not has_room(plan, operator, slices):
        needed = min(slices, 3 * OVERLAP) * Solver(plan, operator).bytes_per_slice()
        raise ValueError(f"{plan.method} needs {needed / 1e6:.0f}M of memory for these slices; raise --memory")
    if slices <= (height := tallest(plan, operator)):
        return replace(plan, part=slices)
    # The vectors take sixteen slices.
    own = (height // 16 * 16 or height) - 2 * OVERLAP
    note = (
        f"The volume goes in {-(-slices // own)} parts of {own} slices, each solved with {OVERLAP} more on both sides."
    )
    return replace(plan, part=own, overlap=OVERLAP, notes=(*plan.notes, note))
