"""Cutting a volume whose slices are coupled into overlapping parts, and solving one."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from .._operators import Operator
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._solvers.result import PER_MEMBER, Result, with_images
from .._support.types import Array
from .plan import Plan
from .solver import Solver

#: Slices that a part solves on each side of its own. Total variation is hardly felt further away.
OVERLAP = 4
#: Of a stack. These fill the kernel's vectors. More would save little, and make the memory grow with the volume.
_TALLEST = 32
#: The fewest slices that a prior across slices is tried for.
_FEWEST = 4
#: Of a cone. Thinner parts would need hardly less memory.
_THINNEST = 8
#: A part of a helix is at most this many times as long as what must be solved for a single slice.
_LENGTHS = 2


def tallest(plan: Plan, operator: Operator) -> int:
    """The most slices to solve at once. It follows from the problem and the memory option, and from no machine."""
    return min(_TALLEST, int(plan.options.memory) // Solver(plan, operator).bytes_per_image())


def has_room(plan: Plan, operator: Operator, slices: int) -> bool:
    return tallest(plan, operator) >= min(slices, 3 * OVERLAP)


def can_couple(plan: Plan, scan: Sinograms) -> bool:
    """Whether a stack has enough neighbouring slices for a prior across them, and the memory for it."""
    are_neighbours = len(scan) >= _FEWEST and bool(np.all(np.abs(np.diff(scan.slices)) == 1))
    return scan.operator.can_couple_slices and are_neighbours and has_room(plan, scan.operator, len(scan))


def to_tune_on(plan: Plan, scan: Sinograms) -> Sinograms:
    return scan.all_slices if plan.as_whole else scan


def reach(plan: Plan, scan: Sinograms, own: range) -> Array:
    """The slices to solve for the sake of those at some positions."""
    whole, own = to_tune_on(plan, scan) if plan.overlap else scan, range(len(scan))[own.start : own.stop]
    first = int(scan.slices[0]) if whole is not scan else 0
    return whole.reach(range(first + own.start, first + own.stop), plan.overlap)


def cut(plan: Plan, scan: Sinograms) -> Plan:
    operator, slices = scan.operator, len(scan)
    if operator.slicing.is_volume:
        return _cut_cone(plan, scan)
    if not plan.recipe.couples_slices or not operator.can_couple_slices:
        return plan
    if not has_room(plan, operator, slices):
        needed = min(slices, 3 * OVERLAP) * Solver(plan, operator).bytes_per_image()
        raise ValueError(f"{plan.name} needs {needed / 1e6:.0f}M of memory for these slices; raise --memory")
    overlap = OVERLAP * (to_tune_on(plan, scan) is not scan)
    if len(reach(replace(plan, overlap=overlap), scan, range(slices))) <= (height := tallest(plan, operator)):
        return replace(plan, part=slices, overlap=overlap)
    # The vectors take sixteen slices.
    own = (height // 16 * 16 or height) - 2 * OVERLAP
    note = f"The volume goes in {-(-slices // own)} parts of {own} slices, each solved with {OVERLAP} more"
    return plan.deciding("part", own, f"{note} on both sides.", overlap=OVERLAP)


def narrowed(plan: Plan, scan: Sinograms, own: range) -> Sinograms:
    """The scan that `read` and `solve` take for the slices at some positions: without the views that miss them."""
    return scan.seeing(reach(plan, scan, own)) if scan.operator.slicing.is_volume else scan


def solver_of(plan: Plan, scan: Sinograms, own: range) -> Solver:
    """For a part of a volume."""
    slices, operator = reach(plan, scan, own), scan.operator
    views = operator.slicing.views_for(slices)
    return Solver(plan, operator if views is None else operator.select(views), slices)


def cone_bytes(plan: Plan, scan: Sinograms, height: int) -> int:
    """What the largest part of this height needs. Further from the source's plane, its rows see more slices."""
    owns = (range(start, start + height) for start in range(0, len(scan), height))
    return max(solver_of(plan, scan, own).bytes_per_image() for own in owns)


def _cut_cone(plan: Plan, scan: Sinograms) -> Plan:
    # The fast transforms interpolate between more rows than `rows_for` allows for.
    recipe, slices = plan.recipe, len(scan)
    plan = replace(plan, overlap=0 if recipe.is_direct and not recipe.is_fast else OVERLAP)
    fewest = -(-slices // _longest(scan))
    heights = sorted({-(-slices // count) for count in range(fewest, max(fewest, slices // _THINNEST) + 1)})
    if cone_bytes(plan, scan, own := heights[-1]) > plan.options.memory:
        least = cone_bytes(plan, scan, heights[0])
        budget = plan.options.memory if least <= plan.options.memory else 1.25 * least
        own = heights[max(1, bisect_right(heights, budget, key=lambda height: cone_bytes(plan, scan, height))) - 1]
        if budget > plan.options.memory:
            needed = cone_bytes(plan, scan, own) / 1e6
            plan = plan.doubting("memory", f"the parts of this cone need {needed:.0f}M, which is more than --memory")
    rays = "rows" if scan.operator.slicing.views_for(scan.reach(range(own), 0)) is None else "views"
    note = f"The volume goes in {-(-slices // own)} parts of {own} slices, each solved from the {rays} that see it."
    return plan.deciding("part", own, note * (own < slices))


def _longest(scan: Sinograms) -> int:
    """Where the views move along the volume, a part is only so long that few of them also serve its neighbours."""
    if (views := scan.operator.slicing.views_for(middle := scan.slices[[len(scan) // 2]])) is None:
        return len(scan)
    return _LENGTHS * scan.operator.select(views).slicing.part(middle, None, "all")[0].image_shape[0]


def read(plan: Plan, scan: Sinograms, own: range, threads: int) -> tuple[Array, int]:
    """The stack for the slices at some positions, with its gaps, and the number of repairs in the rows that no other
    part counts."""
    rows = scan.operator.slicing.rows_for(reach(plan, scan, own))
    if not plan.part:
        return scan.read_measured(rows, threads)
    is_own = np.isin(rows, scan.operator.slicing.rows_for(scan.reach(own, 0), at_axis=True))
    edges = np.flatnonzero(np.diff(is_own)) + 1
    pieces = [scan.read_measured(piece, threads) for piece in np.split(rows, edges)]
    repaired = sum(count for (_, count), counts in zip(pieces, is_own[np.r_[0, edges]], strict=True) if counts)
    return pieces[0][0] if len(pieces) == 1 else np.concatenate([stack for stack, _ in pieces], axis=1), repaired


def solve(
    plan: Plan, scan: Sinograms, own: range, stack: Array, threads: int, callback: Callback, solver: Solver
) -> Result:
    """The slices at some positions, from what `read` gave. `solver` is the plan's on the scan's operator."""
    if scan.operator.slicing.is_volume:
        solver = Solver(plan, scan.operator, reach(plan, scan, own))
        result, kept = solver.solve(stack, threads, callback), scan.slices[own.start : own.stop] - solver.first
        return with_images(result, lambda volume: volume[kept])
    result = solver.solve(stack, threads, callback)
    if not plan.overlap:
        return result
    first = min(own.start + (int(scan.slices[0]) if to_tune_on(plan, scan) is not scan else 0), plan.overlap)
    fields = {
        name: getattr(result, name)[first : first + len(own)]
        for name in ("x", *PER_MEMBER)
        if getattr(result, name) is not None
    }
    return replace(result, **fields | {"x": fields["x"].copy()})
