"""About how long a reconstruction will take on this machine, and how much memory.

Sweeps are timed on a small copy of the problem. All else has a cost for each reading or pixel, in units of the time
that a small fixed problem takes here.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from .._operators import Operator
from .._operators.beams.parallel import Parallel
from .._operators.products import products
from .._scan.sinograms import Sinograms
from .._solvers import fast_tv
from .._solvers.recipe import Recipe
from .._support.sampling import spread
from .._support.types import Box
from . import parts
from .judges import tiles
from .options import Options
from .outline import TV, likely, outline
from .plan import Plan
from .solver import Solver
from .survey import SAMPLE

#: The sweeps that a search for the weight usually takes, with the trials of the bound and of Mutual-Step.
TUNING_SWEEPS = 55
#: What Python and the libraries take.
_BASE_BYTES = 130e6
#: The least width of the copy of the problem that is timed. A volume's is a third of it.
_TIMED = 256
#: The parts of a cone that stand for all.
_SAMPLED = 12
#: In the time that gridding takes for each pixel: reading and correcting a value, writing one, a step of ADMM on a
#: pixel, giving faint structure back to one, and a pass of the learned prior.
_READ, _WRITE, _ADMM, _RESTORE, _NETWORK = 1.2, 0.5, 1.3, 2.5, 12
#: The same for taking the metal out of a pixel and putting it back.
_METAL = 25
#: The same for the tiles: each voxel, each view of it, and filtering a reading.
_TILED, _MERGED, _FILTERED = 8, 0.003, 0.6
#: The same for a search on tiles, for each slice; and for the other tests that `auto` makes.
_SEARCH, _CHECK = 3e7, 6e7
#: The rows that a block of streamed rows costs as much more as.
_HALO = 16
#: The rows that opening a scan takes as long as; and the bytes that it takes for each reading of one row.
_OPENED, _OPENING_BYTES = 60, 110
#: Of the memory that the fast methods are allowed for a stack that they hold, the share that they usually take.
_USUAL_SHARE = 0.6
#: Of that, what they take if they keep no whole iterates: for back-projection alone, or in a box.
_LIGHTER = 0.65


@dataclass(frozen=True)
class Forecast:
    tuning_seconds: float
    solving_seconds: float
    bytes: float
    #: For a command, which has opened the scan by now.
    opening_seconds: float = 0.0

    def of_a_series(self, members: int) -> Forecast:
        """From that of one member. Solving them together saves about as much in tuning as it costs in solving."""
        return replace(self, solving_seconds=members * self.solving_seconds + (members - 1) * self.tuning_seconds / 2)

    def __str__(self) -> str:
        seconds = self.opening_seconds + self.tuning_seconds + self.solving_seconds
        span = f"{seconds / 60:.0f} min" if seconds > 150 else f"{max(seconds, 1):.0f} s"
        span = f"{seconds / 3600:.1f} h" if seconds > 5400 else span
        return f"Expect about {span} and {self.bytes / 1e9:.1f} GB of memory."


def forecast(scan: Sinograms, options: Options, threads: int, box: Box | None = None) -> Forecast:
    operator, plan, unit = scan.operator, outline(scan, options), _pixel_seconds()
    recipe, is_tuned = plan.recipe, "weight" in plan.recipe.options and plan.weight is None
    tuned, (solvers, memory) = parts.to_tune_on(plan, scan), _slabs(plan, scan, threads, box)
    solver, solved = solvers[0][0], sum(slices for _, slices, _ in solvers)
    if recipe.is_fast and operator.fast is not None and operator.fast.inverts:
        costs = [_by_fast_transforms(plan, one, slices, rows) for one, slices, rows in solvers]
        block = min(len(tuned), tiles.BLOCK)
        tuning = block * (costs[0][1] + _SEARCH) + (options.method == "auto") * _CHECK
        tuning_seconds, solving_seconds = unit * tuning, unit * sum(cost for cost, _ in costs)
        if solver.is_on_tiles and not plan.quick and not recipe.is_direct:
            solving_seconds += solved * _sweep_seconds(solver.grid, options, min(len(scan), 16), False) / 2
    else:
        tuning_seconds, each = _by_sweeps(tuned, solver.grid, recipe, options)
        if plan.may_improve and operator.fast is not None:
            network = unit * _NETWORK * math.prod(solver.grid.picture_shape)
            tuning_seconds, each = tuning_seconds + 4 * min(len(tuned), 16) * network, each + 2 * network
        solving_seconds = solved * each
    row = operator.data_shape[0] * operator.detectors * (scan.layers is not None)
    reading = unit * _READ * row * sum(rows * _passes(plan, one) for one, _, rows in solvers)
    writing = unit * _WRITE * len(scan) * math.prod([end - first for first, end in box or ()] or operator.picture_shape)
    if options.mends_metal:
        solving_seconds += unit * _METAL * solved * math.prod(operator.picture_shape)
    return Forecast(
        (is_tuned * tuning_seconds + min(len(tuned), 12) * unit * _READ * row) / threads,
        (solving_seconds + reading + writing) / threads,
        _BASE_BYTES + max(memory, _OPENING_BYTES * row * min(scan.source.shape[1], 5) / 5),
        unit * _READ * row * min(_OPENED, 4 * scan.source.shape[1]) * scan.is_corrected,
    )


def _slabs(
    plan: Plan, scan: Sinograms, threads: int, box: Box | None
) -> tuple[list[tuple[Solver, float, float]], float]:
    """Solvers, each with the slices and the rows that it stands for; and the bytes that the largest takes."""
    share = _USUAL_SHARE if plan.recipe.is_fast else 1
    if scan.operator.slicing.is_volume:
        plan = parts.cut(plan, scan)
        starts = range(0, len(scan), plan.part)
        slabs = [range(starts[k], starts[k] + plan.part) for k in spread(len(starts), _SAMPLED)]
        solvers, each = [parts.solver_of(plan, scan, slab, box) for slab in slabs], len(starts) / len(slabs)
        memory = max(need * (1 if rows else share) for need, rows in (parts.needs_of(plan, one) for one in solvers))
        return [(one, each * one.grid.image_shape[0], each * one.grid.data_shape[1]) for one in solvers], memory
    plan = likely(plan, scan)
    solver = Solver(plan, scan.operator, box=box)
    height = parts.slab_height(plan, scan, threads)
    heights = [len(parts.reach(plan, scan, range(first, first + height))) for first in range(0, len(scan), height)]
    share *= _LIGHTER if plan.recipe.is_fast and (plan.recipe.is_direct or solver.box) else 1
    each, fast = share * solver.bytes_per_image(), solver.grid.fast
    if solver.box and fast and fast.is_gridded and not plan.recipe.is_direct:
        # It holds the box's images, the line integrals and their counts, and only a few whole slices.
        pixels = math.prod(end - first for first, end in solver.box)
        each = 4 * plan.recipe.images * pixels + 6 * solver.grid.shape[0]
    return [(solver, sum(heights), sum(heights))], max(heights) * each


def _passes(plan: Plan, solver: Solver) -> int:
    """How often each row is read."""
    is_streamed = solver.grid.slicing.is_volume and parts.needs_of(plan, solver)[1]
    return 2 if is_streamed and not plan.recipe.is_direct else 1


def _pixel_seconds() -> float:
    fast, stack, times = Parallel(np.arange(384) * np.pi / 384, 512).fast, np.ones((384, 1, 512), np.float32), []
    for _ in range(12):  # The first few pay for fresh memory.
        began = time.perf_counter()
        fast.reconstruct(stack, 1)
        times.append(time.perf_counter() - began)
    return min(times) / 512**2


def _by_fast_transforms(plan: Plan, solver: Solver, slices: float, rows: float) -> tuple[float, float]:
    """In the unit of `_READ`: solving these slices from these rows, and what tuning takes for each slice."""
    grid, options = solver.grid, plan.options
    if (fast := grid.fast) is None:
        return 0, 0
    views, whole = grid.data_shape[0], math.prod(grid.picture_shape)
    pixels = math.prod(end - first for first, end in solver.box) if solver.box else whole

    block = parts.needs_of(plan, solver)[1] if grid.slicing.is_volume else None
    # A view of a tile meets one more block of streamed rows than it fills, and each is worked on with a halo.
    in_blocks = 1 if block is None else (1 + block / grid.image_shape[0]) * (1 + _HALO / block)

    def transform(pixels: int) -> float:
        if fast.is_gridded:
            return 0.5 * whole + views * grid.detectors
        return pixels * (_TILED + _MERGED * views * in_blocks) + rows / slices * _FILTERED * views * grid.detectors

    if plan.recipe.is_direct:
        return slices * transform(pixels), 0
    is_auto, usual = options.method == "auto", fast_tv.usual_rounds(fast, plan.quick)
    rounds = 1 if solver.box or plan.passes else min(options.iterations or plan.recipe.limit, usual)
    back, forward = rounds + 2 * plan.passes + (is_auto or bool(plan.restored)), rounds - 1 + plan.passes
    # A part of a cone is projected onto all the rows that see it.
    transforms = back + forward * max(1, rows / slices)
    each = _ADMM * sum(fast_tv.usual_steps(fast, plan.brief, rounds)) + _NETWORK * plan.passes + _RESTORE * is_auto
    tuning = 4 * transform(whole) + whole * _ADMM * fast_tv.ROUGH_STEPS
    return slices * (transforms * transform(pixels) + each * pixels), tuning


def _by_sweeps(scan: Sinograms, grid: Operator, recipe: Recipe, options: Options) -> tuple[float, float]:
    """The time of tuning and that of each slice, on one thread."""
    sweeps = recipe.usual_sweeps or options.iterations or recipe.limit
    single = _sweep_seconds(grid, options, 1, recipe.is_row_action)
    if grid.slicing.is_volume:
        # A thin block takes about as long as one of this many slices, and TV in a volume takes twice the sweeps.
        block = parts.solver_of(Plan(options, TV), scan, range(len(scan) // 2, len(scan) // 2 + 1)).grid
        return TUNING_SWEEPS * max(64, block.image_shape[0]) * single, sweeps * single * (
            2 if "weight" in recipe.options else 1
        )
    each = _sweep_seconds(grid, options, min(len(scan), 16), recipe.is_row_action) if len(scan) > 1 else single
    sample = min(len(scan), SAMPLE) * single + (len(scan) > SAMPLE) * min(len(scan), 16) * each
    return TUNING_SWEEPS * sample, sweeps * each


def _sweep_seconds(operator: Operator, options: Options, members: int, is_row_action: bool) -> float:
    """For each slice of this many images, on one thread."""
    dtype, slicing = np.dtype(options.dtype), operator.slicing
    no_data = np.zeros((operator.data_shape[0], 0, operator.detectors))
    small = operator.reduced(no_data, _TIMED // (3 if slicing.is_volume else 1))[0]
    members = 1 if slicing.is_volume else members
    slices = small.slicing.count(members)
    small = small.select(np.arange(0, small.data_shape[0], 1 + int(small.work() * max(slices, 16) / 3e7)))
    core = (None if is_row_action else small.stack_core(dtype)) or small.core(dtype)
    images, times = np.ones((members, small.shape[1]), dtype), []
    for _ in range(2):  # The first time includes the set-up.
        began = time.perf_counter()
        products(core, "apply_transposed", products(core, "apply", images, small.shape[0], 1), small.shape[1], 1)
        times.append(time.perf_counter() - began)
    return min(times) / slices * operator.work() / max(small.work(), 1)
