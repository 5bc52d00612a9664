"""`reconstruct`: the front door."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._operators import Operator, as_operator
from .._operators.matrices.restating import as_complex
from .._plan import estimate as estimates
from .._plan.decide import decide
from .._plan.informing import informed
from .._plan.listed import NUMBERS, Listed
from .._plan.options import Options
from .._scan.scan import Scan, as_one, series_of, sinograms_of
from .._solvers.loop import Callback
from .._solvers.result import Result, with_images
from .._solvers.stating import without_the_masked
from .._support import checks as check
from .._support.decisions import counted
from .._support.memory import free_memory, require_memory
from .._support.options import takes
from .._support.types import Array, PathLike
from .._support.warn import warn
from .protocol.composing import compose, warn_if_not_followed, warn_of_arrays
from .protocol.protocol import Protocol, protocol_of, recorded_in
from .series.in_memory import series_asked, series_in_memory
from .solving import solved


@takes(Options)
def reconstruct(
    scan: Scan | Sequence[Scan] | ArrayLike,
    geometry: Any = None,
    method: str | None = None,
    *,
    threads: int | None = None,
    callback: Callback = None,
    estimate: bool = False,
    frames: int | None = None,
    protocol: Protocol | PathLike | None = None,
    **options: Any,
) -> Result:
    """Reconstructs a scan with the best defaults that we know, as attenuation per unit of the geometry's lengths.

    The views may come in any order. For a stack, whatever is tuned is tuned once, on a fixed sample of slices.
    `result.notes` says what was chosen. For a volume that does not fit in memory, see `reconstruct_volume`.

    Parameters
    ----------
    scan : a `Scan`, or line integrals [view, column] or [view, slice, column]. A list of `Scan`s, or an axis of frames
        before those three, is a series in time.
    geometry : for an array, its geometry, matrix or linear operator. For a `Scan`, one that replaces its own.
    threads : by default every core. The result does not depend on it.
    callback : called with a `Step` after each iteration of the final solve. A tall stack goes in several runs.
    estimate : also solve two halves of the views, for the result's `error`, `uncertainty` and `resolution`.
    frames : cut the views, in the order in which they were taken, into this many equal runs, and solve them as a
        series in time. The image then has an axis of frames in front.
    protocol : a `Protocol` to follow in place of tuning, or the path of one or of an output that carries one. Give it
        to `load` too. The other arguments overrule it.
    """
    followed = protocol_of(protocol)
    chosen = Options.of(options | {"method": method}, recorded_in(followed))
    count = check.thread_count(threads)
    scan = as_one(scan)
    if not isinstance(scan, Scan):
        if geometry is None:
            raise TypeError("reconstruct needs a Scan from twinart.load, or a sinogram and its geometry")
        chosen = _with_the_mask(scan, geometry, chosen)
        scan = Scan(_without_the_unweighted(scan, geometry, chosen), geometry)
    elif geometry is not None:
        if series_of(scan) is not None:
            raise ValueError("a series keeps its own geometry; give load the flags that change it")
        scan = Scan(np.ma.array(scan.sinogram, mask=scan.missing), geometry)
    if (series := series_asked(scan, frames, followed)) is not None:
        warn_if_not_followed(followed, series.leader)
        warn_of_arrays(followed, chosen)
        return series_in_memory(series, chosen, count, callback, estimate=estimate)
    data = sinograms_of(scan).to_solve(*chosen.of_the_system)
    warn_if_not_followed(followed, data)
    warn_of_arrays(followed, chosen)
    size = 6 * len(data) * math.prod(data.operator.image_shape[-2:]) * np.dtype(chosen.dtype).itemsize
    require_memory(f"a result of {counted(len(data), 'slice')}", size, "; use reconstruct_volume, which streams")

    data = informed(data.unpacked(None, free_memory() / 4), chosen, count)
    plan = decide(data, chosen, count)
    for doubt in plan.warnings:
        warn(doubt)
    result, operator = replace(solved(plan, data, count, callback), protocol=compose(data, plan)), data.operator
    if operator.needs_folding:
        result = with_images(result, lambda images: _folded(images, operator, data.is_stack))
    if operator.has_complex_unknowns:
        result = with_images(result, as_complex)
    if not estimate:
        return result
    found = estimates.estimate(plan, data, int(np.max(result.iterations)), count)
    if operator.has_complex_unknowns:
        found = replace(found, uncertainty=np.abs(as_complex(found.uncertainty, 1)))
    maps = found.uncertainty if operator.has_grid else found.uncertainty.T
    return replace(
        result,
        error=found.error,
        uncertainty=maps if data.is_stack else found.uncertainty[0],
        resolution=found.resolution,
        sampled=found.sampled,
        notes=(*result.notes, found.note),
    )


def _with_the_mask(data: Any, geometry: Any, options: Options) -> Options:
    """A matrix's masked readings get the weight 0. A geometry's are gaps in its scan."""
    if not np.ma.is_masked(data) or (operator := as_operator(geometry)).subsets.has_views:
        return options
    masks, given = np.atleast_2d(np.ma.getmaskarray(data).T), getattr(options.data_weights, "numbers", None)
    return replace(options, data_weights=NUMBERS.checked("data_weights", without_the_masked(masks, given, operator)))


def _without_the_unweighted(data: Any, geometry: Any, options: Options) -> Any:
    """A reading of weight 0 may be NaN or masked."""
    if not isinstance(weights := options.data_weights, Listed) or np.shape(data)[:1] != weights.numbers.shape:
        return data
    if as_operator(geometry).subsets.has_views:
        return data
    return np.where(weights.numbers == 0, 0, np.transpose(check.unmasked(data))).T


def _folded(images: Array, operator: Operator, is_stack: bool) -> Array:
    return np.stack([operator.fold(image) for image in images.T]) if is_stack else operator.fold(images)
