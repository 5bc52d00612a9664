"""Cutting a volume whose slices are coupled into overlapping parts, and solving one."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import replace
from functools import partial

import numpy as np

from .._knowledge import metal
from .._knowledge.metal import Mended
from .._operators import Operator
from .._prepare.gaps import bridged
from .._scan.sinograms import Sinograms
from .._solvers import fast_fbp
from .._solvers.loop import Callback
from .._solvers.result import PER_MEMBER, Result, with_images
from .._solvers.row_blocks import RowBlocks, Stack
from .._support.decisions import counted
from .._support.memory import require_memory
from .._support.sampling import spread
from .._support.types import Array, Box
from .known import Known
from .options import Options
from .plan import Plan
from .solver import Solver

#: Slices that a part solves on each side of its own. Total variation is hardly felt further away.
OVERLAP = 4
#: The same for a stack's few steps in the image. The error beside a cut then grows by 0.1%.
_QUICK_OVERLAP = 2
#: Of a stack. These fill the kernel's vectors. More would save little, and make the memory grow with the volume.
_TALLEST = 32
#: The same where they are solved in the image, and few are to be solved twice; and of a cone whose rows stream.
_TALLEST_IN_THE_IMAGE, _TALLEST_STREAMED = 40, 128
#: Of the memory, what streaming rows get. Each takes this many bytes for a reading: it is read ahead, projected and
#: filtered.
_FOR_THE_ROWS, _BYTES_OF_A_READING = 0.4, 20
#: The fewest slices that a prior across slices is tried for.
_FEWEST = 4
#: Of a cone. Thinner parts would need hardly less memory.
_THINNEST = 8
#: A part of a helix is at most this many times as long as what must be solved for a single slice.
_LENGTHS = 2
#: Gridding gains nothing from a slab that needs more bytes than this, or has more slices for every two threads.
_ENOUGH_BYTES, _ENOUGH_SLICES = 2**29, 8


def slab_height(plan: Plan, scan: Sinograms, threads: int) -> int:
    """Thin slabs take less fresh memory, which is slow to get. But each opens all of a folder's frames again."""
    if plan.part:
        return plan.part
    solver, fast = Solver(plan, scan.operator), scan.operator.fast
    height = solver.slab_height(threads)
    if not (plan.recipe.is_fast and fast and fast.is_gridded) or len(scan.source.files) >= len(scan.views):
        return height
    return min(height, max(_ENOUGH_BYTES // solver.bytes_per_image(), _ENOUGH_SLICES * -(-threads // 2)))


def tallest(plan: Plan, operator: Operator) -> int:
    """The most slices to solve at once. It follows from the problem and the plan's memory alone."""
    most = _TALLEST_IN_THE_IMAGE if plan.quick and plan.recipe.is_fast else _TALLEST
    return min(most, plan.memory // Solver(plan, operator).bytes_per_image())


def has_room(plan: Plan, operator: Operator, slices: int) -> bool:
    return tallest(plan, operator) >= min(slices, 3 * OVERLAP)


def can_couple(plan: Plan, scan: Sinograms) -> bool:
    """Whether a stack has enough neighbouring slices for a prior across them, and the memory for it."""
    are_neighbours = len(scan) >= _FEWEST and bool(np.all(np.abs(np.diff(scan.slices)) == 1))
    return scan.operator.can_couple_slices and are_neighbours and has_room(plan, scan.operator, len(scan))


def to_tune_on(plan: Plan, scan: Sinograms) -> Sinograms:
    return scan.all_slices if plan.as_whole else scan


def reach(plan: Plan, scan: Sinograms, slab: range) -> Array:
    """The slices to solve for the sake of those at some positions."""
    whole, slab = to_tune_on(plan, scan) if plan.overlap else scan, range(len(scan))[slab.start : slab.stop]
    first = int(scan.slices[0]) if whole is not scan else 0
    return whole.reach(range(first + slab.start, first + slab.stop), plan.overlap)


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
    # The sweeps' vectors take sixteen slices.
    kept, overlap = (height // 16 * 16 or height) - 2 * OVERLAP, OVERLAP
    if plan.quick and plan.recipe.is_fast:
        kept, overlap = -(-slices // -(-slices // (height - 2 * _QUICK_OVERLAP))), _QUICK_OVERLAP
    note = f"The volume goes in {-(-slices // kept)} parts of {counted(kept, 'slice')}, each solved with {overlap} more"
    return plan.deciding("part", kept, f"{note} on both sides.", overlap=overlap)


def narrowed(plan: Plan, scan: Sinograms, slab: range) -> Sinograms:
    """The scan that `read` and `solve` take for the slices at some positions: without the views that miss them."""
    return scan.seeing(reach(plan, scan, slab)) if scan.operator.slicing.is_volume else scan


def solver_of(plan: Plan, scan: Sinograms, slab: range, box: Box | None = None) -> Solver:
    """For a part of a volume."""
    slices, operator = reach(plan, scan, slab), scan.operator
    views = operator.slicing.views_for(slices)
    return Solver(plan, operator if views is None else operator.select(views), slices, box=box)


def cone_bytes(plan: Plan, scan: Sinograms, height: int) -> int:
    """What the largest part of this height needs."""
    return max(needs_of(plan, solver)[0] for solver in _solvers(plan, scan, height))


def _solvers(plan: Plan, scan: Sinograms, height: int) -> list[Solver]:
    """For the parts, or an even sample of many. Further from the source's plane, a part's rows see more slices."""
    starts = range(0, len(scan), height)
    picks = {*spread(len(starts), 24), 0, min(1, len(starts) - 1), max(0, len(starts) - 2), len(starts) - 1}
    return [solver_of(plan, scan, range(starts[k], starts[k] + height)) for k in picks]


def needs_of(plan: Plan, solver: Solver) -> tuple[int, int | None]:
    """The bytes that a part needs; and the rows in a block, if its stack does not fit and can be streamed."""
    if (held := solver.bytes_per_image()) <= plan.memory or not solver.can_stream:
        return held, None
    size, (views, _, detectors) = np.dtype(plan.options.dtype).itemsize, solver.grid.data_shape
    row = _BYTES_OF_A_READING * size // 4 * views * detectors
    rows = max(1, int(_FOR_THE_ROWS * plan.memory / row))
    images = size * (plan.recipe.images + bool(plan.passes)) * solver.grid.shape[1]
    return (images + rows * row, rows) if images + rows * row < held else (held, None)


def _overlap_in_a_cone(plan: Plan) -> int:
    """The fast transforms interpolate between more rows than `rows_for` allows for."""
    return 0 if plan.recipe.is_direct and not plan.recipe.is_fast else OVERLAP


def _heights(scan: Sinograms) -> list[int]:
    """Rising: those that cut a cone into even parts."""
    slices, fewest = len(scan), -(-len(scan) // _longest(scan))
    return sorted({-(-slices // count) for count in range(fewest, max(fewest, slices // _THINNEST) + 1)})


def _cut_cone(plan: Plan, scan: Sinograms) -> Plan:
    recipe, slices, heights = plan.recipe, len(scan), _heights(scan)
    plan = replace(plan, overlap=_overlap_in_a_cone(plan))
    solver = solver_of(plan, scan, range(1))

    def held(height: int) -> int:
        return max(one.bytes_per_image() for one in _solvers(plan, scan, height))

    # A named method keeps the parts that it has always had, as they are felt in its image.
    streams = solver.is_on_tiles and (plan.quick or recipe.is_direct)
    needs = partial(cone_bytes, plan, scan) if streams or held(heights[0]) > plan.memory else held
    if held(kept := heights[-1]) > plan.memory:
        heights = [height for height in heights if height <= _TALLEST_STREAMED or needs is held] or heights
        least = needs(heights[0])
        budget = plan.memory if least <= plan.memory else 1.25 * least
        kept = heights[max(1, bisect_right(heights, budget, key=needs)) - 1]
        if (needed := needs(kept)) > plan.memory:
            doubt = f"the parts of this cone need {needed / 1e6:.0f}M, which is more than --memory leaves them"
            plan = plan.doubting("memory", doubt + ("" if solver.can_stream else f"; {advice(scan)}"))
    rays = "rows" if scan.operator.slicing.views_for(scan.reach(range(kept), 0)) is None else "views"
    pieces = f"{-(-slices // kept)} parts of {counted(kept, 'slice')}"
    note = f"The volume goes in {pieces}, each solved from the {rays} that see it."
    return plan.deciding("part", kept, note * (kept < slices))


def least_bytes(plan: Plan, scan: Sinograms) -> int:
    """What the thinnest parts need."""
    if not scan.operator.slicing.is_volume:
        return Solver(plan, scan.operator).bytes_per_image()
    return cone_bytes(replace(plan, overlap=_overlap_in_a_cone(plan)), scan, _heights(scan)[0])


def must_stream(sweeping: Plan, scan: Sinograms) -> bool:
    """Whether a cone is too large for this plan, and can be streamed by TV in the image."""
    operator, fast = scan.operator, scan.operator.fast
    if not operator.slicing.is_volume or fast is None or fast.tiles is None:
        return False
    return least_bytes(sweeping, scan.all_slices) > sweeping.memory


def require_room(plan: Plan, scan: Sinograms) -> None:
    """Refuses what cannot fit this machine, before any tuning."""
    if scan.operator.slicing.is_volume:
        cut_up = _cut_cone(plan, scan)
        needed = cone_bytes(cut_up, scan, cut_up.part)
        what_helps = advice(scan) if needed > plan.memory else "pass a lower --memory"
        require_memory(f"each part of this cone by {plan.name}", needed, f"; {what_helps}")
    elif plan.recipe.couples_slices and scan.operator.can_couple_slices:
        needed = min(len(scan), tallest(plan, scan.operator)) * least_bytes(plan, scan)
        require_memory(f"each part by {plan.name}", needed, "; pass a lower --memory")


def advice(scan: Sinograms) -> str:
    """For a cone that does not fit."""
    fast, less = scan.operator.fast, "--bin 2 needs an eighth, and --crop leaves out the detector's empty edges"
    streams = "fast-tv and fast-fbp read" if fast and fast.tiles else "fbp reads"
    return f"{streams} a few rows at a time, {less}" if fast and scan.operator.slicing.has_separable_rows else less


def _longest(scan: Sinograms) -> int:
    """Where the views move along the volume, a part is only so long that few of them also serve its neighbours."""
    if (views := scan.operator.slicing.views_for(middle := scan.slices[[len(scan) // 2]])) is None:
        return len(scan)
    return _LENGTHS * scan.operator.select(views).slicing.part(middle, None, "all")[0].image_shape[0]


class Repairs:
    """Counts those in some rows of a scan, however often the rows are read."""

    def __init__(self, rows: Array) -> None:
        self._rows, self._counts = rows, dict[tuple[int, int], int]()

    def read(self, scan: Sinograms, rows: Array, threads: int) -> Array:
        is_counted = np.isin(rows, self._rows)
        edges, stacks = np.flatnonzero(np.diff(is_counted)) + 1, []
        for piece, counts in zip(np.split(rows, edges), is_counted[np.r_[0, edges]], strict=True):
            stack, repaired = scan.read_measured(piece, threads)
            self._counts[int(piece[0]), len(piece)] = repaired * bool(counts)
            stacks.append(stack)
        return stacks[0] if len(stacks) == 1 else np.concatenate(stacks, axis=1)

    @property
    def count(self) -> int:
        return sum(self._counts.values())


def stack_of(
    plan: Plan, scan: Sinograms, slices: Array, threads: int, counted: Array | None = None
) -> tuple[Stack, Repairs]:
    """The rows that see these slices, with their gaps; and the repairs in them, or in those that are `counted`."""
    rows, is_volume = scan.operator.slicing.rows_for(slices), scan.operator.slicing.is_volume
    repairs = Repairs(rows if counted is None else counted)
    height = needs_of(plan, Solver(plan, scan.operator, slices))[1] if is_volume else None
    if height is None:
        return repairs.read(scan, rows, threads), repairs

    def some(block: range) -> Array:
        return repairs.read(scan, rows[block.start : block.stop], threads)

    shape, fill = (len(scan.views), len(rows), scan.source.shape[2]), bridged if scan.has_gaps else np.asarray
    return RowBlocks(shape, height, some, fill, np.dtype(plan.options.dtype)), repairs


def read(plan: Plan, scan: Sinograms, slab: range, threads: int) -> tuple[Stack, Repairs]:
    """For the slices at some positions. The repairs are those in the rows that no other part counts."""
    counted = scan.operator.slicing.rows_for(scan.reach(slab, 0), at_axis=True) if plan.part else None
    return stack_of(plan, scan, reach(plan, scan, slab), threads, counted)


def solve(
    plan: Plan,
    scan: Sinograms,
    slab: range,
    stack: Stack,
    threads: int,
    callback: Callback,
    solver: Solver,
    box: Box | None = None,
) -> Result:
    """The slices at some positions, from what `read` gave. `solver` is the plan's on the scan's operator, and `box`."""
    result = solve_without_metal(plan, scan, slab, stack, threads, callback, solver, box)
    put_metal_back(result.x, plan, scan, slab, threads, box)
    return result


def put_metal_back(
    images: Array, plan: Plan, scan: Sinograms, slab: range, threads: int, box: Box | None = None
) -> None:
    """Into the slices at some positions, if any was taken out of the scan."""
    if not isinstance(source := scan.source, Mended):
        return
    scan, overlap = unmended(scan), OVERLAP * scan.operator.slicing.is_volume
    plan = Plan(Options(), fast_fbp.RECIPE.name, margin=plan.margin, overlap=overlap, memory=plan.memory)
    stack = read(plan, scan, slab, threads)[0]
    plain = solve_without_metal(plan, scan, slab, stack, threads, None, Solver(plan, scan.operator, box=box), box).x
    metal.put_back(images, plain, source.threshold, source.coarseness)


def unmended(scan: Sinograms) -> Sinograms:
    return replace(scan, source=scan.source.source) if isinstance(scan.source, Mended) else scan


def known_for(plan: Plan, scan: Sinograms, slices: Array, stack: Stack, threads: int) -> Known:
    """For what `stack_of` gave."""
    return Known.of(plan, scan, scan.operator.slicing.rows_for(slices), stack, threads)


def solve_without_metal(
    plan: Plan,
    scan: Sinograms,
    slab: range,
    stack: Stack,
    threads: int,
    callback: Callback,
    solver: Solver,
    box: Box | None = None,
) -> Result:
    known = known_for(plan, scan, slices := reach(plan, scan, slab), stack, threads)
    solver = Solver(plan, scan.operator, slices, box=box) if scan.operator.slicing.is_volume else solver
    return without_overlap(solver.solve(stack, threads, callback, known), plan, scan, slab, solver)


def without_overlap(result: Result, plan: Plan, scan: Sinograms, slab: range, solver: Solver) -> Result:
    """The slices at some positions, from those that were solved for their sake."""
    if scan.operator.slicing.is_volume:
        return with_images(result, lambda volume: volume[scan.slices[slab.start : slab.stop] - solver.first])
    if not plan.overlap:
        return result
    first = min(slab.start + (int(scan.slices[0]) if to_tune_on(plan, scan) is not scan else 0), plan.overlap)
    fields = {
        name: getattr(result, name)[first : first + len(slab)]
        for name in ("x", *PER_MEMBER)
        if getattr(result, name) is not None
    }
    return replace(result, **fields | {"x": fields["x"].copy()})
