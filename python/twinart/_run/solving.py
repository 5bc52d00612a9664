"""All the slices of one scan, in memory."""

from __future__ import annotations

from .._plan import parts
from .._plan.plan import Plan
from .._plan.solver import Solver
from .._scan.sinograms import Sinograms
from .._solvers.joining import joined
from .._solvers.loop import Callback
from .._solvers.result import Result, with_images
from .._support.ahead import one_ahead


def solved(plan: Plan, data: Sinograms, threads: int, callback: Callback) -> Result:
    solver, slices = Solver(plan, data.operator), range(len(data))
    if not data.is_stack and not plan.part:
        stack = data.read_measured(data.slices)[0]
        known = parts.known_for(plan, data, data.slices, stack, threads)
        result = solver.solve(stack, threads, callback, known, is_stack=False)
        parts.put_metal_back(result.x[None], plan, data, slices, threads)
        return result
    height = plan.part or max(16, threads, solver.slab_height(threads))
    slabs = [slices[start : start + height] for start in slices[::height]]
    stacks = one_ahead(lambda slab: parts.read(plan, parts.narrowed(plan, data, slab), slab, threads)[0], slabs)
    results = [
        parts.solve(plan, parts.narrowed(plan, data, slab), slab, stack, threads, callback, solver)
        for slab, stack in stacks
    ]
    result = joined(results, data.operator)
    return result if data.is_stack else with_images(result, lambda images: images[0])
