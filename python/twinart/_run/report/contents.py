"""What a report shows, from the volume as it was stored and from one more solve of its middle."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ..._plan import parts
from ..._plan.estimate import Estimate
from ..._plan.plan import Plan, Solver
from ..._solvers.result import ConvergenceWarning, Result
from ..._support.sampling import spread
from ..._support.types import Array
from ..job import Job

#: Slices for the slider.
_SHOWN = 33


@dataclass(frozen=True)
class Contents:
    plan: Plan
    unit: str
    #: Some slices by their numbers, and the number of the middle one.
    slices: dict[int, Array]
    middle: int
    #: Through the middle row and the middle column of every slice, if they are a volume.
    cuts: tuple[Array, Array] | None
    #: Of the slice with this number.
    uncertainty: tuple[int, Array] | None
    #: The middle slice's data less its projection, and how that solve went.
    residual: Array
    result: Result


def gather(job: Job, estimate: Estimate | None, threads: int) -> Contents:
    scan, plan, operator = job.scan, job.plan, job.scan.operator
    numbers = np.arange(operator.picture_shape[0]) if job.output.is_3d else scan.slices
    shown, slices, rows, columns = {*spread(len(numbers), _SHOWN), len(numbers) // 2}, {}, [], []
    for place, stored in enumerate(job.images()):
        image = stored if stored.ndim == 2 else operator.fold(stored)
        if place in shown:
            slices[int(numbers[place])] = image[:: -(-len(image) // 1024), :: -(-image.shape[1] // 1024)].copy()
        rows.append(image[len(image) // 2].copy())
        columns.append(image[:, image.shape[1] // 2].copy())
    is_volume = len(numbers) > 2 and (job.output.is_3d or operator.pixel_size is not None)

    uncertainty = None
    if estimate is not None:
        place = int(np.argmin(np.abs(np.subtract(estimate.sampled, len(scan) // 2))))
        number, own = int(scan.slices[estimate.sampled[place]]), estimate.uncertainty[place]
        own = own if own.ndim > 1 else operator.fold(own)
        uncertainty = (len(own) // 2, own[len(own) // 2]) if own.ndim == 3 else (number, job.output.crop(own))

    middle = range(len(scan) // 2, len(scan) // 2 + 1)
    scan = parts.narrowed(plan, scan, middle)
    reach, stack = scan.reach(middle, plan.overlap), parts.read(plan, scan, middle, threads)[0]
    solver = Solver(plan, scan.operator, reach)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solver.solve(stack, threads, crop=False)
    data = solver.data(stack)
    residual = (data - solver.grid.project(result.x, threads).reshape(data.shape))[:, data.shape[1] // 2]
    cuts = (np.array(rows), np.array(columns)) if is_volume else None
    unit = scan.length_unit or "unit length"
    return Contents(plan, unit, slices, int(numbers[len(numbers) // 2]), cuts, uncertainty, residual, result)
