"""What a report shows, from the volume as it was stored and from one more solve of its middle."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..._knowledge.metal import Mended
from ..._knowledge.metal_shapes import mask_of
from ..._plan import parts
from ..._plan.estimate import Estimate
from ..._plan.options import Options
from ..._plan.plan import Plan
from ..._plan.solver import Solver
from ..._plan.survey import place_to_show
from ..._scan.knowledge import Knowledge
from ..._scan.sinograms import Sinograms
from ..._solvers import fast_fbp
from ..._solvers.result import ConvergenceWarning, Result
from ..._support.sampling import spread
from ..._support.types import Array
from ..job import Job

#: Slices for the slider, and the most pixels along their side.
_SHOWN, _WIDEST = 33, 1024


@dataclass(frozen=True)
class Contents:
    plan: Plan
    unit: str
    #: What a colleague needs first, each with its name.
    facts: dict[str, str]
    #: In `length_unit`, or None if the pixels have no known size.
    pixel_size: float | None
    length_unit: str | None
    #: Some slices by their numbers, and the number of the middle one.
    slices: dict[int, Array]
    middle: int
    #: The middle slice by filtered back-projection, if the geometry has that. Both keep one pixel in `step`.
    fbp: Array | None
    step: int
    #: Through the middle row and the middle column of every slice, if they are a volume.
    cuts: tuple[Array, Array] | None
    #: Of the slice with this number.
    uncertainty: tuple[int, Array] | None
    #: The middle slice's data less its projection, and how that solve went.
    residual: Array
    result: Result
    #: If metal was taken out: the middle slice as it would be otherwise, and where it has metal.
    metal: tuple[Array, Array] | None = None


def gather(job: Job, estimate: Estimate | None, threads: int) -> Contents:
    scan, plan, operator = job.scan, job.plan, job.scan.operator
    numbers = np.arange(operator.picture_shape[0]) if job.output.is_3d else scan.slices
    first = place_to_show(scan, threads)
    if isinstance(scan.source, Mended):  # The slice with the most metal shows the most.
        first = int(np.argmax([np.count_nonzero(image > scan.source.threshold) for image in job.images()]))
    middle = range(first, first + 1)
    main = len(numbers) // 2 if job.output.is_3d else first
    shown, slices, rows, columns = {*spread(len(numbers), _SHOWN), main}, {}, [], []
    step = -(-max(job.shape[-2:] if operator.has_grid else operator.picture_shape) // _WIDEST)
    for place, stored in enumerate(job.images()):
        image = stored if stored.ndim == 2 else operator.fold(stored)
        if place in shown:
            slices[int(numbers[place])] = _shrunk(image, step)
        rows.append(image[len(image) // 2].copy())
        columns.append(image[:, image.shape[1] // 2].copy())
    is_volume = len(numbers) > 2 and (job.output.is_3d or operator.pixel_size is not None)

    uncertainty = None
    if estimate is not None:
        place = int(np.argmin(np.abs(np.subtract(estimate.sampled, first))))
        number, sizes = int(scan.slices[estimate.sampled[place]]), estimate.uncertainty[place]
        sizes = sizes if sizes.ndim > 1 else operator.fold(sizes)
        uncertainty = (len(sizes) // 2, sizes[len(sizes) // 2]) if sizes.ndim == 3 else (number, job.output.crop(sizes))

    scan = parts.narrowed(plan, scan, middle)
    reach, stack = parts.reach(plan, scan, middle), parts.read(plan, scan, middle, threads)[0]
    solver = Solver(plan, scan.operator, reach)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solver.solve(stack, threads, None, parts.known_for(plan, scan, reach, stack, threads), crop=False)
    residual = solver.residual_in_the_middle(stack, result.x, threads)
    cuts = (np.array(rows), np.array(columns)) if is_volume else None
    unit = scan.length_unit or "unit length"
    facts, fbp = _facts(job, estimate), by_fbp(middle.start, job.scan, plan, threads)
    pictures = (
        slices,
        int(numbers[main]),
        None if fbp is None else _shrunk(job.output.crop(fbp), step),
        step,
        cuts,
    )
    metal = None
    if isinstance(source := job.scan.source, Mended) and fbp is not None:
        streaked = slice_at(middle.start, parts.unmended(job.scan), plan, threads)
        mask = mask_of(fbp, source.threshold, source.coarseness)
        metal = _shrunk(job.output.crop(streaked), step), _shrunk(job.output.crop(mask), step)
    return Contents(
        plan, unit, facts, operator.pixel_size, scan.length_unit, *pictures, uncertainty, residual, result, metal
    )


def _shrunk(image: Array, step: int) -> Array:
    """Every few pixels, as their mean would hide the noise."""
    return image[::step, ::step].copy()


def shrunk_to_fit(image: Array) -> Array:
    return _shrunk(image, -(-max(image.shape) // _WIDEST))


def slice_at(place: int, scan: Sinograms, plan: Plan, threads: int) -> Array:
    """As a picture. Of a matrix whose image has three axes, it is the middle of that."""
    slab, operator = range(place, place + 1), scan.operator
    plan = replace(plan, overlap=plan.overlap or parts.OVERLAP * bool(plan.part))
    scan = parts.narrowed(plan, scan, slab)
    result = parts.solve(
        plan, scan, slab, parts.read(plan, scan, slab, threads)[0], threads, None, Solver(plan, scan.operator)
    )
    image = operator.fold(np.take(result.x, 0, operator.slice_axis))
    return image if image.ndim == 2 else np.asarray(image[len(image) // 2])


def by_fbp(place: int, scan: Sinograms, plan: Plan, threads: int) -> Array | None:
    if scan.operator.fast is None:
        return None
    overlap = parts.OVERLAP * scan.operator.slicing.is_volume
    return slice_at(
        place,
        replace(parts.unmended(scan), knowledge=Knowledge()),
        Plan(Options(), fast_fbp.RECIPE.name, margin=plan.margin, overlap=overlap, memory=plan.memory),
        threads,
    )


def _facts(job: Job, estimate: Estimate | None) -> dict[str, str]:
    scan, plan, operator = job.scan, job.plan, job.scan.operator
    unit, files = f" {scan.length_unit}" if scan.length_unit else "", scan.source.files
    origin = (
        "an array" if not files else files[0].name if len(files) < 4 else f"{files[0].parent.name}, {len(files)} files"
    )
    views, rows, detectors = len(scan.views), *scan.source.shape[1:]
    data = f"{views} views of {rows} × {detectors}" if operator.subsets.has_views else f"{views} rows"
    voxel = (
        "of unknown size" if operator.pixel_size is None else f"{operator.pixel_size:.4g}{unit or ', in no known unit'}"
    )
    if operator.slice_spacing != operator.pixel_size and len(scan) > 1:
        voxel += f"; slices {operator.slice_spacing:.4g}{unit} apart"
    error = "not estimated, as the views are too few" if estimate is None else estimate.finding
    return {
        "Input": f"{origin}: {data}",
        "Volume": " × ".join(map(str, job.shape)),
        "Voxel": voxel,
        "Geometry": next(iter(operator.describe(unit, len(scan))), "A matrix of {} × {}.".format(*operator.shape)),
        "Method": plan.name + ("" if plan.weight is None else f", with the weight {plan.weight:.4g}"),
        "Estimated error": error,
    }
