"""How far to trust an image, from twins of another kind: the images from two interleaved halves of the views.

Their noise and their streaks are independent, so half their distance is about the error of the image from all the
views. What a prior takes from both is found from their residuals. What both get wrong alike is added
as far as the fit check and the missing directions imply it.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._prepare.gaps import bridged
from .._scan.checking import misfit_of
from .._scan.sinograms import Sinograms
from .._solvers import fast_fbp
from .._solvers.result import ConvergenceWarning
from .._solvers.row_blocks import RowBlocks, Stack
from .._support.sampling import spread
from .._support.types import Array
from . import coverage, parts, systems
from .options import RELAXATION
from .outline import LEAST_SQUARES
from .plan import Plan
from .solver import Solver

#: A volume is estimated on this many pixels, and on no fewer slices.
_PIXELS, _SLICES = 2**21, 16
#: Two halves resolve what they correlate in by this much.
_RESOLVED = 1 / 7


@dataclass(frozen=True)
class Estimate:
    error: float
    #: [sampled slice, ...], each shaped as a solution's slices are.
    uncertainty: Array
    #: In the unit of the pixel size, or in pixels.
    resolution: float | None
    sampled: tuple[int, ...]
    #: What follows "Estimated error: ".
    finding: str

    @property
    def note(self) -> str:
        return f"Estimated error: {self.finding}"

    def facts(self) -> dict[str, Any]:
        return {"error": self.error, "resolution": self.resolution, "sampled": list(self.sampled)}


def estimate(plan: Plan, scan: Sinograms, iterations: int, threads: int) -> Estimate:
    """`iterations` is the most that a slice took with all the views. The halves get no more, to bound the cost."""
    operator = scan.operator
    count = min(len(scan), plan.part or len(scan), max(_SLICES, _PIXELS // math.prod(operator.picture_shape)))
    first = (len(scan) - count) // 2
    places = list(range(first, first + count)) if plan.part else spread(len(scan), count)
    block = range(count) if not plan.part else range(first, first + count)
    some = scan.select(slices=places) if not plan.part else parts.narrowed(plan, scan, block)
    if (half := some.operator.subsets.half()).all():
        raise ValueError("an estimate needs views from two directions or more")
    if (plan.passes or plan.recipe.is_fast) and any(some.operator.select(one).fast is None for one in (half, ~half)):
        raise ValueError(f"an estimate by {plan.name} needs more views, as half of these have no formula for FBP")
    stack = parts.read(plan, some, block, threads)[0]
    is_solved = plan.method == LEAST_SQUARES and not operator.subsets.has_views
    noise = (
        systems.noise_if_determined(operator, stack, threads) if is_solved and isinstance(stack, np.ndarray) else None
    )
    if noise is not None:
        # Half the rows need not determine the solution, so the twins come from the data with more noise instead.
        known = parts.known_for(plan, some, some.slices, stack, threads)
        more = noise[:, None] * np.random.default_rng(0).standard_normal(stack.shape)
        images = [
            Solver(plan, operator).solve(np.asarray(stack) + sign * more, threads, None, known).x for sign in (1, -1)
        ]
        origin = "from the noise in the residual"
        origin += ", which shows none, as the system is square" * (operator.shape[0] == operator.shape[1])
    else:
        images = [
            _of_half(plan, some.select(views=views), block, stack[views], iterations, threads)
            for views in (half, ~half)
        ]
        origin = f"from two halves of the {operator.subsets.noun}"
    twins = [np.moveaxis(one, operator.slice_axis, 0) for one in images]

    apart, mean = twins[0] / 2 - twins[1] / 2, twins[0] / 2 + twins[1] / 2
    squared = float(np.square(apart, dtype=np.float64).sum())
    if plan.weight is not None and operator.fast is not None and operator.fast.inverts:
        squared = max(squared, _with_bias(plan, some, block, half, twins, threads))
    error = math.sqrt(squared / (np.square(mean, dtype=np.float64).sum() or 1))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        others = {
            "the misfit": _of_the_misfit(plan, scan, threads),
            "the missing directions": coverage.error_of(plan, operator, mean, threads),
        }
    note = f"{error:.1%} {origin}" + f" in {count} of the slices" * (count < len(scan))
    listed = [f", {value:.1%} from {name}" for name, value in others.items() if value > 0.3 * error]
    note, error = note + "".join(listed), math.hypot(error, *others.values())
    note = f"{error:.1%}: {note}" if listed else f"{error:.1%}, {note.partition(' ')[2]}"
    note += _caveat(plan, scan, is_allowed_for=bool(others["the missing directions"]))
    if not operator.has_grid:
        return Estimate(error, np.abs(apart), None, tuple(places), f"{note}.")
    pictures = [np.stack([operator.fold(image) for image in twin]) for twin in (*twins, apart)]
    axes = 3 if plan.part and count >= _SLICES else len(operator.picture_shape)
    pixels = _resolution(pictures[0], pictures[1], axes)
    resolution = pixels * (operator.pixel_size or 1.0)
    length = f", or {resolution:.3g} {scan.length_unit}" if scan.length_unit else ""
    note += f". They agree down to a period of {pixels:.1f} pixels{length}."
    return Estimate(error, _local_size(pictures[2]), resolution, tuple(places), note)


def _of_half(plan: Plan, part: Sinograms, places: range, stack: Stack, iterations: int, threads: int) -> Array:
    halved = replace(plan, weight=plan.weight and plan.weight / 2, tikhonov=plan.tikhonov and plan.tikhonov / 2)
    if plan.method != LEAST_SQUARES:  # That has no solution until it has converged.
        halved = replace(halved, options=replace(plan.options, iterations=iterations))
    if plan.curve:
        halved = replace(halved, relaxation=min(2 * plan.relaxation, max(RELAXATION, plan.relaxation)))
    # Along a helix, half the views may see these slices in fewer rows.
    if len(part.operator.slicing.rows_for(parts.reach(plan, part, places))) != stack.shape[1]:
        stack = parts.read(plan, part, places, threads)[0]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return parts.solve_without_metal(halved, part, places, stack, threads, None, Solver(halved, part.operator)).x


def _of_the_misfit(plan: Plan, scan: Sinograms, threads: int) -> float:
    if scan.misfit is None and plan.misfit_error is not None:
        return plan.misfit_error
    misfit = scan.misfit or misfit_of(scan, None, threads)
    return misfit.error if misfit else 0.0


def _caveat(plan: Plan, scan: Sinograms, *, is_allowed_for: bool) -> str:
    has_failed = plan.is_doubted("fit") or any(one.about == "fit" for one in scan.doubts)
    causes = list(filter(None, ["the fit check failed" * has_failed, scan.operator.unseen()]))
    likely = "that is only rough" if is_allowed_for and not has_failed else "the true error may be far larger"
    return f"; {likely}, as {' and '.join(causes)}" if causes else ""


def _with_bias(plan: Plan, scan: Sinograms, places: range, half: Array, twins: list[Array], threads: int) -> float:
    """The squared error of the twins' mean, as far as the views see it.

    Each half's residual back-projects to its own noise less that error. The two noises are independent, so the product
    of both is the error's square, but for what the mean has fitted of them, which the twins' difference shows.
    """
    from scipy.ndimage import gaussian_filter

    plan, mean, left = replace(plan, method=fast_fbp.RECIPE.name, passes=0), twins[0] / 2 + twins[1] / 2, []
    slices = scan.slices[places.start : places.stop]
    if scan.operator.slicing.is_volume and np.any(np.diff(slices) != 1):
        return 0.0
    stack = parts.stack_of(plan, scan, slices, threads)[0]
    known = parts.known_for(plan, scan, slices, stack, threads)
    stack, plan = stack if isinstance(stack, RowBlocks) else bridged(stack), replace(plan, photons=())
    for views in (half, ~half):
        system = Solver(plan, scan.operator.select(views), slices).system(stack[views], threads, known.of_views(views))
        left.append(system.back_projections(system.images_of(mean))[0] * np.float64(system.unit))
    if plan.margin:  # What lies outside the image adds a smooth shade to both.
        left = [one - gaussian_filter(one, (0, 8, 8)) for one in left]
    offsets = np.arange(mean.shape[1]) - (mean.shape[1] - 1) / 2
    seen = np.hypot(offsets[:, None], offsets) < (scan.operator.fast or system.fast).radius - 4 * bool(plan.margin)
    return float(np.sum((left[0] * left[1] + (twins[0] - twins[1]) * (left[0] - left[1]) / 2) * seen))


def _local_size(differences: Array) -> Array:
    """One difference is one draw of a pixel's error, so its neighbours' squares are averaged in."""
    from scipy.ndimage import gaussian_filter

    scale = float(np.abs(differences).max()) or 1.0
    squares = gaussian_filter((differences / scale) ** 2, (0, *[1.0] * (differences.ndim - 1)))
    return np.asarray(np.sqrt(squares) * scale)


def _resolution(first: Array, second: Array, axes: int) -> float:
    """The period in pixels at which the Fourier correlation over the last `axes` first falls to 1/7, and at least 2."""
    import scipy.fft

    shape, last_axes, scale = first.shape[-axes:], tuple(range(-axes, 0)), float(np.abs(first).max()) or 1.0
    # The edges of the images would correlate at every frequency.
    depths = (np.minimum(np.arange(count) + 1, count - np.arange(count)) / count for count in shape)
    window = math.prod(np.ix_(*(np.sin(np.pi / 2 * np.minimum(8 * depth, 1)) ** 2 for depth in depths)))
    a, b = (
        scipy.fft.rfftn((image - image.mean(axis=last_axes, keepdims=True)) / scale * window, axes=last_axes)
        for image in (first, second)
    )
    grids = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    count = max(2, min(32, max(shape) // 4))
    rings = np.broadcast_to(np.rint(2 * count * np.sqrt(sum(grid**2 for grid in grids))).astype(int), a.shape).ravel()
    both, left, right = (
        np.bincount(rings, (x * y.conj()).real.ravel(), count + 1)[: count + 1] for x, y in ((a, b), (a, a), (b, b))
    )
    correlation = np.r_[1, np.divide(both, np.sqrt(left * right), out=np.ones(count + 1), where=left * right > 0)[1:]]
    if not len(below := np.flatnonzero(correlation < _RESOLVED)):
        return 2.0
    high, low = correlation[below[0] - 1 : below[0] + 1]
    return float(2 * count / (below[0] - (_RESOLVED - low) / (high - low)))
