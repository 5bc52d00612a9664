"""About how long a reconstruction will take on this machine, and how much memory.

Sweeps are timed on a small copy of the problem. All else has a cost for each reading or pixel, in units of the time
that a small fixed problem takes here.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from .._operators import Operator
from .._operators.beams.parallel import Parallel
from .._operators.products import products
from .._scan.sinograms import Sinograms
from .._solvers import fast_tv, learned
from .._solvers.recipe import Recipe
from . import parts
from .judges import tiles
from .options import Options
from .outline import TV, outline
from .plan import Plan
from .solver import Solver
from .survey import SAMPLE

#: The sweeps that a search for the weight usually takes, with the trials of the bound and of Mutual-Step.
TUNING_SWEEPS = 55
#: What Python and the libraries take.
_BASE_BYTES = 130e6
#: The least width of the copy of the problem that is timed. A volume's is a third of it.
_TIMED = 256
#: In the time that gridding takes for each pixel: reading and correcting a value, writing one, a step of ADMM on a
#: pixel, giving faint structure back to one, and the tiles' back-projection of a voxel and of each view to it.
_READ, _WRITE, _ADMM, _RESTORE, _TILED, _MERGED = 1.5, 0.8, 1.2, 6, 8, 0.003
#: The same for a pass of the learned prior on a pixel.
_NETWORK = 12
#: The same for a search on tiles, for each slice; and for the other tests that `auto` makes.
_SEARCH, _CHECK = 6e7, 2e8


@dataclass(frozen=True)
class Forecast:
    tuning_seconds: float
    solving_seconds: float
    bytes: float

    def __str__(self) -> str:
        seconds = self.tuning_seconds + self.solving_seconds
        span = f"{seconds / 60:.0f} min" if seconds > 150 else f"{max(seconds, 1):.0f} s"
        span = f"{seconds / 3600:.1f} h" if seconds > 5400 else span
        return f"Expect about {span} and {self.bytes / 1e9:.1f} GB of memory."


def forecast(scan: Sinograms, options: Options, threads: int) -> Forecast:
    operator, plan, unit = scan.operator, outline(scan, options), _pixel_seconds()
    recipe, is_tuned = plan.recipe, "weight" in plan.recipe.options and plan.weight is None
    tuned = parts.to_tune_on(plan, scan)
    if operator.slicing.is_volume:
        plan = parts.cut(plan, scan)
        owns = (range(start, start + plan.part) for start in range(0, len(scan), plan.part))
        grids = [parts.solver_of(plan, scan, own).grid for own in owns]
        grid, solved = grids[0], sum(one.image_shape[0] for one in grids)
        memory = parts.cone_bytes(plan, scan, plan.part)
    else:
        solver, grid, solved = Solver(plan, operator), operator, min(len(tuned), len(scan) + 2 * parts.OVERLAP)
        memory = min(solved, solver.slab_height(threads)) * solver.bytes_per_image()
    if recipe.is_fast and operator.fast is not None and operator.fast.inverts:
        tuning_seconds, each = _by_fast_transforms(tuned, grid, recipe, options, unit)
    else:
        tuning_seconds, each = _by_sweeps(tuned, grid, recipe, options)
    if options.method in ("auto", learned.NAME) and operator.fast is not None and not recipe.is_fast:
        network = unit * _NETWORK * math.prod(grid.picture_shape)
        tuning_seconds, each = tuning_seconds + 4 * min(len(tuned), 16) * network, each + 2 * network
    reading = unit * _READ * operator.data_shape[0] * operator.detectors * (scan.layers is not None)
    writing = unit * _WRITE * math.prod(operator.picture_shape) * len(scan)
    before = is_tuned * tuning_seconds + min(len(tuned), 12) * reading
    return Forecast(before / threads, solved * (each + reading) / threads + writing, _BASE_BYTES + memory)


def _pixel_seconds() -> float:
    fast, stack, times = Parallel(np.arange(384) * np.pi / 384, 512).fast, np.ones((384, 1, 512), np.float32), []
    for _ in range(3):
        began = time.perf_counter()
        fast.reconstruct(stack, 1)
        times.append(time.perf_counter() - began)
    return min(times) / 512**2


def _by_fast_transforms(
    scan: Sinograms, grid: Operator, recipe: Recipe, options: Options, unit: float
) -> tuple[float, float]:
    """The time of tuning and that of each slice, on one thread."""
    if (fast := scan.operator.fast) is None:
        return 0, 0
    views, pixels = grid.data_shape[0], math.prod(grid.picture_shape)
    if fast.has_fast_projection:
        back = forward = unit * (0.5 * pixels + views * grid.detectors)
    else:
        back = unit * pixels * (_TILED + _MERGED * views)
        forward = 0.0 if recipe.is_direct else _sweep_seconds(grid, options, min(len(scan), 16), False) / 2
    if recipe.is_direct:
        return 0, back
    rounds, is_auto = min(options.iterations or recipe.limit, fast_tv.usual_rounds(fast)), options.method == "auto"
    steps = fast_tv.ROUGH_STEPS * (rounds - 1) + fast_tv.STEPS
    each = rounds * back + (rounds - 1) * forward + unit * pixels * _ADMM * steps
    block = tiles.BLOCK if grid.slicing.is_volume else min(len(scan), tiles.BLOCK)
    tuning_seconds = block * (3 * back + unit * (_SEARCH + pixels * _ADMM * fast_tv.ROUGH_STEPS))
    if is_auto or options.method == learned.NAME:  # `auto` mostly takes the learned prior.
        each = 3 * back + forward + unit * pixels * (_ADMM * fast_tv.STEPS + _NETWORK + is_auto * _RESTORE)
    return tuning_seconds + is_auto * unit * _CHECK, each


def _by_sweeps(scan: Sinograms, grid: Operator, recipe: Recipe, options: Options) -> tuple[float, float]:
    """As `_by_fast_transforms`."""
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
    slices = small.slicing.count(members)
    small = small.select(np.arange(0, small.data_shape[0], 1 + int(small.work() * max(slices, 16) / 3e7)))
    core = (None if is_row_action else small.stack_core(dtype)) or small.core(dtype)
    images, times = np.ones((members, small.shape[1]), dtype), []
    for _ in range(2):  # The first time includes the set-up.
        began = time.perf_counter()
        products(core, "apply_transposed", products(core, "apply", images, small.shape[0], 1), small.shape[1], 1)
        times.append(time.perf_counter() - began)
    return min(times) / slices * operator.work() / max(small.work(), 1)
