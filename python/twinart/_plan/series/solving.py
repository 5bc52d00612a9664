"""A link at work: from the stacks of a window's members to their images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._operators import Operator
from ..._scan.sinograms import Sinograms
from ..._solvers import tv
from ..._solvers.box import confine
from ..._solvers.loop import Callback, run
from ..._solvers.recipe import WORKING_IMAGES
from ..._solvers.result import Result
from ..._solvers.series import LinkedFastTv, LinkedTv
from ..._solvers.system import System
from ..._solvers.tv3d import TotalVariation3d
from ..._support.types import Array
from .. import parts
from ..known import Known
from ..plan import Plan
from ..solver import Solver
from .link import Link

#: Frames that pull on each other keep moving after their error has stopped falling.
_TOLERANCE = 5e-3


def sweeping(
    plan: Plan,
    problems: Sequence[tuple[Operator, Array, Known]],
    scales: Sequence[float],
    threads: int,
    tolerance: float,
) -> LinkedTv:
    """For each member's grid, and its stack and what is known on that grid."""
    kind, members, unit = TotalVariation3d if plan.recipe.couples_slices else tv.TotalVariation, [], 1.0
    for (grid, stack, known), scale in zip(problems, scales, strict=True):
        system = System(grid, grid.from_stack(stack / scale, True), threads, images_per_member=WORKING_IMAGES)
        weights = known.weights_for(plan)
        members.append(kind(system, known.bounds(plan.bounds, grid), 0.0, weights=weights))
        unit = weights.unit if weights else 1.0
    return LinkedTv(members, unit, tolerance)


def solve(
    link: Link, scans: Sequence[Sinograms], slab: range, threads: int, callback: Callback
) -> tuple[list[Result], list[int]]:
    """For each member: the result for the slices at some positions, and the repairs in their rows."""
    plan, slices = link.plan, parts.reach(link.plan, scans[0], slab)
    solvers = [Solver(plan, scan.operator, slices) for scan in scans]
    stacks, repairs = zip(*(parts.read(plan, scan, slab, threads) for scan in scans), strict=True)
    knowns = [parts.known_for(plan, scan, slices, stack, threads) for scan, stack in zip(scans, stacks, strict=True)]
    members = list(zip(solvers, stacks, knowns, strict=True))
    if plan.recipe.is_fast:
        systems = [solver.system(stack, threads, known, to_solve=True) for solver, stack, known in members]
        bounds = [solver.on_grid(known).bounds(plan.bounds, solver.grid) for solver, _, known in members]
        method = LinkedFastTv(systems, bounds, link.scales, plan.weight or 0.0, link.in_time, plan.restored)
        found = run(method, len(method.steps), callback)
        images = list(found.x.astype(plan.options.dtype, copy=False))
    else:
        problems = [
            (solver.grid, solver.completed(np.asarray(stack), threads), solver.on_grid(known))
            for solver, stack, known in members
        ]
        sweeps = sweeping(plan, problems, link.scales, threads, _TOLERANCE)
        sweeps.reweigh(plan.weight or 0.0, link.in_time)
        found, images = run(sweeps, plan.options.iterations or tv.RECIPE.limit, callback), []
        del sweeps
        for image, scale, solver, (grid, stack, known) in zip(found.x, link.scales, solvers, problems, strict=True):
            image *= scale
            confine(image, known.bounds(plan.bounds, grid))
            images.append(solver.finished(image, grid.from_stack(stack, True), threads, known))
    results = []
    for image, scan, solver in zip(images, scans, solvers, strict=True):
        result = solver.cropped(replace(found, x=image, method=plan.name, weight=plan.weight))
        results.append(parts.without_overlap(result, plan, scan, slab, solver))
        parts.put_metal_back(results[-1].x, plan, scan, slab, threads)
    return results, [one.count for one in repairs]
