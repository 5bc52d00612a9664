"""About how long a reconstruction will take on this machine, and how much memory."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from .._operators import Operator
from .._operators.products import products
from .._scan.sinograms import Sinograms
from .._solvers.methods import METHODS
from . import candidates, parts, tuning
from .decide import SAMPLE
from .options import Options
from .plan import Plan, Solver

#: The sweeps that a search for the weight usually takes, with the trial of Mutual-Step.
TUNING_SWEEPS = 45
#: What Python and the libraries take.
_BASE_BYTES = 130e6
#: The width of the copy of the problem that is timed.
_TIMED = 160


@dataclass(frozen=True)
class Forecast:
    tuning_seconds: float
    solving_seconds: float
    bytes: float

    def __str__(self) -> str:
        seconds = self.tuning_seconds + self.solving_seconds
        span = (
            f"{seconds / 3600:.1f} h"
            if seconds > 5400
            else f"{seconds / 60:.0f} min"
            if seconds > 90
            else f"{max(seconds, 1):.0f} s"
        )
        return f"Expect about {span} and {self.bytes / 1e9:.1f} GB of memory."


def forecast(scan: Sinograms, options: Options, threads: int) -> Forecast:
    """From the time of the products on a small copy of the problem, and the usual numbers of sweeps."""
    recipe = METHODS[options.method if options.method != "auto" else tuning.TV]
    if options.method == "auto" and (not scan.operator.has_grid or scan.operator.subsets.held_out() is None):
        recipe = METHODS[candidates.baseline(scan.operator)]
    plan, sweeps = Plan(options, recipe.name), recipe.usual_sweeps or options.iterations or recipe.limit
    tuning_sweeps = TUNING_SWEEPS * ("weight" in recipe.options and options.weight is None)
    if scan.operator.slicing.is_volume:
        plan = parts.cut(plan, scan)
        owns = (range(start, start + plan.part) for start in range(0, len(scan), plan.part))
        grids = [Solver(plan, scan.operator, scan.reach(own, plan.overlap)).grid for own in owns]
        each, slices = _sweep_seconds(grids[0], options, 1, recipe.is_row_action), sum(g.image_shape[0] for g in grids)
        # A thin block takes about as long as one of this many slices.
        return Forecast(
            tuning_sweeps * 64 * each / threads,
            slices * sweeps * each / threads,
            _BASE_BYTES + parts.cone_bytes(plan, scan, plan.part),
        )
    height = min(len(scan), scan.operator.slicing.slab_height(threads))
    single = _sweep_seconds(scan.operator, options, 1, recipe.is_row_action)
    each = _sweep_seconds(scan.operator, options, min(height, 16), recipe.is_row_action) if height > 1 else single
    sample = min(len(scan), SAMPLE) * single + (len(scan) > SAMPLE) * min(len(scan), 16) * each
    memory = _BASE_BYTES + height * Solver(plan, scan.operator).bytes_per_image()
    return Forecast(tuning_sweeps * sample / threads, len(scan) * sweeps * each / threads, memory)


def _sweep_seconds(operator: Operator, options: Options, members: int, is_row_action: bool) -> float:
    """For each slice of this many images, on one thread."""
    dtype, slicing = np.dtype(options.dtype), operator.slicing
    no_data = np.zeros((operator.data_shape[0], 0, operator.detectors))
    small = operator.reduced(no_data, _TIMED // (2 if slicing.is_volume else 1))[0]
    slices = small.slicing.count(members)
    small = small.select(np.arange(0, small.data_shape[0], 1 + int(small.work() * max(slices, 16) / 3e7)))
    core = (None if is_row_action else small.stack_core(dtype)) or small.core(dtype)
    images, began = np.ones((members, small.shape[1]), dtype), time.perf_counter()
    products(core, "apply_transposed", products(core, "apply", images, small.shape[0], 1), small.shape[1], 1)
    return (time.perf_counter() - began) / slices * operator.work() / max(small.work(), 1)
