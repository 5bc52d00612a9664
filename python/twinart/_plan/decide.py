"""Settles the options for one scan, from a fixed sample of its slices."""

from __future__ import annotations

import math

import numpy as np

from .._scan.sinograms import Sinograms
from .._solvers import learned
from .._solvers.loop import Callback
from .._solvers.methods import METHODS
from .._solvers.recipe import WORKING_IMAGES
from .._support.memory import require_memory
from .._support.sampling import spread
from .._support.types import Array
from . import bounds, candidates, defaults, dense, fringes, learning, parts, tuning
from .options import Options
from .plan import Plan, Solver

#: Slices to tune on, and slices to choose them from.
SAMPLE, _SURVEYED = 3, 9


def decide(
    scan: Sinograms, options: Options, threads: int, callback: Callback = None, *, seeks_fringes: bool = False
) -> Plan:
    operator, is_open = scan.operator, options.method == "auto" and options.weight is None
    method = options.method if options.method != "auto" else candidates.baseline(operator) if is_open else tuning.TV
    plan = learning.as_named(scan, options) if method == learned.NAME else Plan(options, method, options.weight)
    method = plan.method
    if METHODS[method].needs_grid and not operator.has_grid:
        raise ValueError(
            "TV and FBP need a geometry, such as a ParallelBeam; for TV a matrix will do, given its shape="
        )
    if METHODS[method].is_fast and operator.fast is None:
        raise ValueError(f"{method} needs a ParallelBeam, a FanBeam or another geometry with a formula for FBP")
    if METHODS[method].is_fast and not METHODS[method].is_direct and operator.fast and not operator.fast.inverts:
        raise ValueError(f"{method} needs a level beam on a circle, and not a helix or laminography; use tv")
    plan = plan.doubting(*operator.doubts())
    shape = operator.image_shape[-2:]
    rays, pixels = operator.data_shape[0] * scan.source.shape[2], math.prod(shape)
    require_memory(
        f"an image of {' × '.join(map(str, shape))} pixels",
        np.dtype(options.dtype).itemsize * (WORKING_IMAGES * pixels + 8 * rays),
    )
    solver = Solver(plan, operator)
    stack, middle = _sample(
        scan, threads, SAMPLE if METHODS[method].is_fast and METHODS[method].is_direct else _SURVEYED
    )
    grid, sample = solver.grid, solver.data(stack)
    negative, positive = defaults.signs(sample) if operator.is_nonnegative else (False, True)
    if negative and "bounds" in METHODS[method].options:
        plan = defaults.allowing_for_negatives(plan, positive, scan.is_corrected)
    if "damping" in METHODS[method].options and options.damping is Options.damping:
        plan = defaults.allowing_for_weak_rows(
            plan, operator.stalled_share(options.damping, threads), scan.is_corrected
        )
    upright = -sample if negative and not positive else sample
    if options.pad is not False and (margin := grid.margin(upright, threads, always=bool(options.pad))):
        cause = "As asked" if options.pad else "The object is wider than the image"
        note = f"{cause}, so the grid is widened by {margin} pixels on each side while solving."
        plan = plan.noting(note, margin=margin)
    tuner, own = tuning.Tuning(scan, grid, sample, middle, threads, callback), METHODS[method].options
    if seeks_fringes or options.method == "auto":
        plan = fringes.noticed(tuner, plan)
    if is_open:
        plan = candidates.choose(tuner, plan)
    elif options.method == "auto":
        plan = dense.challenge(tuner, plan) if operator.subsets.held_out() is not None else plan
        plan = plan if METHODS[plan.method].is_fast else tuner.checked(plan)
    elif options.weight is None and "weight" in own:
        on_tiles = METHODS[method].is_fast and (not plan.passes or dense.may_suit(operator))
        plan = dense.weighed(tuner, plan) if on_tiles else tuner.weighed(plan)
    if options.method != "auto" and "bounds" in own and (evidence := tuner.against_the_bound(plan)):
        plan = bounds.doubted(plan, evidence)
    if plan.options.relaxation == "auto" and "relaxation" in METHODS[plan.method].options:
        plan = tuner.relaxed(plan)
    return parts.cut(plan, scan)


def _sample(scan: Sinograms, threads: int, surveyed_count: int) -> tuple[Array, int]:
    """Slices spread over the part of the volume that holds the object, as the rest would only tune for air; and the
    place of the middle one."""
    places = spread(len(scan), surveyed_count)
    if scan.object_slices:
        rows = [scan.operator.slicing.row_of(one) for one in scan.slices]
        places = sorted({*places, *np.flatnonzero(np.isin(rows, scan.object_slices)).tolist()})
    surveyed = scan.read(places, threads)[0]
    profiles = surveyed.mean(axis=2, dtype=np.float64).T
    seeing = (scan.operator.slicing.views_for(scan.slices[[place]]) for place in places)
    mass = np.abs([np.mean(own if views is None else own[views]) for own, views in zip(profiles, seeing, strict=True)])
    filled = np.flatnonzero(mass >= 0.25 * mass.max())
    return surveyed[:, filled[spread(len(filled), SAMPLE)]], places[filled[len(filled) // 2]]
