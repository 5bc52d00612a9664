"""`reconstruct`: the front door."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._operators import Operator
from .._plan import estimate as estimates
from .._plan import parts
from .._plan.decide import decide
from .._plan.options import Options
from .._plan.plan import Plan, Solver
from .._scan.scan import Scan, sinograms_of
from .._scan.sinograms import Sinograms
from .._solvers.loop import LIMIT, Callback
from .._solvers.result import PER_MEMBER, Result, with_images
from .._support import checks as check
from .._support.memory import free_memory, require_memory
from .._support.types import Array, Bounds
from .._support.warn import warn
from .ahead import one_ahead


def reconstruct(
    scan: Scan | ArrayLike,
    geometry: Any = None,
    method: str = Options.method,
    *,
    bounds: Bounds = Options.bounds,
    weight: float | None = Options.weight,
    relaxation: float | str = Options.relaxation,
    damping: float = Options.damping,
    iterations: int | None = Options.iterations,
    pad: bool | None = Options.pad,
    dtype: DTypeLike = Options.dtype,
    threads: int | None = None,
    callback: Callback = None,
    filter: str = Options.filter,
    memory: float | str = Options.memory,
    estimate: bool = False,
    shape: tuple[int, ...] | None = None,
) -> Result:
    """Reconstructs a scan with the best defaults that we know, as attenuation per unit of the geometry's lengths.

    The views may come in any order. For a stack, whatever is tuned is tuned once, on a fixed sample of slices.
    `result.notes` says what was chosen. For a volume that does not fit in memory, see `reconstruct_volume`.

    Parameters
    ----------
    scan : a `Scan`, or line integrals [view, detector] or [view, slice, detector].
    geometry : for an array, its geometry, matrix or linear operator. For a `Scan`, one that replaces its own.
    method : "auto" takes "fast-tv" or "fast-tv3d" (across slices too) for a large dense scan. Otherwise it picks
        "tv", "tv3d" or "mutual-step" by which best predicts views held out of the fit. It goes on to "learned", a
        small network that corrects the TV image, where that is clearly better. It is free to improve between
        releases, and warns if the geometry does not explain the data. The named methods stay as they are. The others
        are "twin", and the baselines "kaczmarz", "sirt", "cgls", "fbp" and "fast-fbp".
    bounds : (low, high), where None is open; `bounds=None` allows negative values. FBP and CGLS ignore them. Left at
        its default, it becomes (None, 0) for a loaded scan whose line integrals are all negative; "auto" drops it if
        the data calls for negative values, and a named method warns.
    weight : TV minimises ½‖Ax − b‖² + weight · TV(x). By default the held-out views choose it. For "learned" it
        is that of the TV image which the network starts from.
    relaxation, damping : as in `kaczmarz`, for that method, "twin" and "mutual-step". With relaxation="auto" held-out
        views choose it, as they do for method="auto" unless it is given.
    iterations : the count for "kaczmarz" (10) and "sirt" (100), and the limit for those that stop by themselves.
    pad : solve on a wider grid, so that an object wider than the image leaves no bright rim. None decides.
    dtype : float32 or float64.
    threads : by default every core. The result does not depend on it.
    callback : called with a `Step` after each iteration of the final solve. A tall stack goes in several runs.
    filter : of "fbp" and "fast-fbp": "ramp", or the smoother "shepp-logan" or "hann".
    memory : what a cone or "tv3d" may work in, such as "8G". A volume past that goes in overlapping parts.
    estimate : also solve two halves of the views, for the result's `error`, `uncertainty` and `resolution`.
    shape : (rows, columns) or (slices, rows, columns) of the pixels that a matrix's columns run over. TV and "auto"
        then work on it, and the image has this shape, after an axis for the right-hand sides if there are several.
    """
    options = Options(method, bounds, weight, relaxation, damping, iterations, pad, dtype, filter, memory).checked()
    count = check.thread_count(threads)
    if not isinstance(scan, Scan):
        if geometry is None:
            raise TypeError("reconstruct needs a Scan from twinart.load, or a sinogram and its geometry")
        scan = Scan(scan, geometry)
    elif geometry is not None:
        scan = Scan(scan.sinogram, geometry)
    data = sinograms_of(scan).shaped(shape)
    size = 6 * len(data) * math.prod(data.operator.image_shape[-2:]) * np.dtype(options.dtype).itemsize
    require_memory(f"a result of {len(data)} slices", size, "; use reconstruct_volume, which streams")

    data = data.unpacked(None, free_memory() / 4)
    plan = decide(data, options, count)
    for doubt in plan.warnings:
        warn(doubt)
    result, operator = _solved(plan, data, count, callback), data.operator
    if operator.needs_folding:
        result = with_images(result, lambda images: _folded(images, operator, data.is_stack))
    if not estimate:
        return result
    found = estimates.estimate(plan, data, int(np.max(result.iterations)), count)
    maps = found.uncertainty if operator.has_grid else found.uncertainty.T
    return replace(
        result,
        error=found.error,
        uncertainty=maps if data.is_stack else found.uncertainty[0],
        resolution=found.resolution,
        sampled=found.sampled,
        notes=(*result.notes, found.note),
    )


def _folded(images: Array, operator: Operator, is_stack: bool) -> Array:
    return np.stack([operator.fold(image) for image in images.T]) if is_stack else operator.fold(images)


def _solved(plan: Plan, data: Sinograms, threads: int, callback: Callback) -> Result:
    solver, slices = Solver(plan, data.operator), range(len(data))
    if not data.is_stack and not data.operator.slicing.is_volume:
        return solver.solve(data.read(slices)[0], threads, callback, is_stack=False)
    height = plan.part or max(16, threads, solver.slab_height(threads))
    owns = [slices[start : start + height] for start in slices[::height]]
    stacks = one_ahead(lambda own: parts.read(plan, parts.narrowed(plan, data, own), own, threads)[0], owns)
    results = [
        parts.solve(plan, parts.narrowed(plan, data, own), own, stack, threads, callback, solver)
        for own, stack in stacks
    ]
    result = _joined(results, data.operator)
    return result if data.is_stack else with_images(result, lambda images: images[0])


def _joined(results: list[Result], operator: Operator) -> Result:
    if len(results) == 1:
        return results[0]
    fields: dict[str, Any] = {"x": np.concatenate([one.x for one in results], operator.slice_axis)}
    if pairs := [one.twins for one in results if one.twins is not None]:
        fields["twins"] = tuple(np.concatenate(side, operator.slice_axis) for side in zip(*pairs, strict=True))
    if operator.slicing.is_volume:
        # The part that took longest speaks for the volume.
        return replace(max(results, key=lambda one: (one.stop_reason == LIMIT, one.iterations)), **fields)
    for name in PER_MEMBER:
        values = [getattr(one, name) for one in results]
        fields[name] = sum(values, ()) if isinstance(values[0], tuple) else np.concatenate(values)
    return replace(results[0], **fields)
