"""Each view's two shifts, and the roll, by matching the views to projections of the running image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._operators import Beam, noise_of
from .._prepare.filters.resampling import Motion
from .._solvers.loop import run
from .._solvers.system import System
from .._solvers.tv import TotalVariation
from .._support.activity import tick
from .._support.checks import magnitude
from .._support.evidence import is_clearly_less
from .._support.types import Array

#: The widths that the frames are binned to in turn, and the most rounds at each.
_LEVELS = ((64, 14), (128, 8), (512, 3))
#: No frames are worked on at more than this width.
FINEST = _LEVELS[-1][0]
#: At the finest level, only this many rows are matched.
_BAND = 32
#: A round that moves the views by less than this, in its own pixels, is the last of its level.
_SETTLED = 0.01
#: The image is smoother than the data, so that it cannot bend to a view that is out of place.
_SWEEPS, _SMOOTHING = 4, 0.02
#: An object that reads this at the ends of the detector, where its densest part reads 1, goes on past them.
_AT_EDGE = 0.05
#: Shifts are kept if they explain this share of what is missed beyond the noise. Any misfit gives way a little.
_EXPLAINED = 1 / 3
#: The rounds that the next step is extrapolated from.
_MEMORY = 6


@dataclass(frozen=True)
class Level:
    """Frames that are binned by `factor`, with their beam."""

    beam: Beam
    stack: Array
    factor: int

    def binned(self, factor: int) -> Level:
        views, rows, detectors = self.stack.shape
        down = min(factor, rows)
        stack = self.stack[:, : rows // down * down, : detectors // factor * factor]
        stack = stack.reshape(views, rows // down, down, detectors // factor, factor).mean(axis=(2, 4))
        return Level(self.beam.binned(factor, down), stack, self.factor * factor)

    def scaled(self, motion: Motion) -> Motion:
        pivot = [(place - (self.factor - 1) / 2) / self.factor for place in motion.pivot]
        return replace(
            motion, pivot=(pivot[0], pivot[1]), shifts=None if motion.shifts is None else motion.shifts / self.factor
        )


def align(whole: Level, motion: Motion, threads: int, *, moves_roll: bool) -> tuple[Motion, float]:
    """Also returns how far the last round would still move the views, in unbinned pixels. The object is positive.

    The shifts, and the roll, are kept only if each half of the views then predicts the other better.
    """
    whole = replace(whole, stack=whole.stack / (magnitude(whole.stack) or 1))
    _, rows, detectors = whole.stack.shape
    factors = {max(1, -(-max(rows, detectors) // width)): rounds for width, rounds in reversed(_LEVELS)}
    coarse = whole.binned(max(1, max(rows, detectors) // 128))
    given, levels = motion, sorted(factors.items(), reverse=True)
    first = replace(motion, shifts=coarse.factor * _first_shifts(coarse, coarse.scaled(motion)))
    level, rounds = whole.binned(levels[0][0]), levels[0][1]
    motion, left = _matched(level, first, rounds, False, False, threads)
    misfits = _held_out_misfits(level, motion, threads)
    # Neighbouring views may be too unlike to match, and then the views as they are make the better start.
    if (unmoved := _held_out_misfits(level, given, threads)).sum() < 2 * misfits.sum():
        other = _matched(level, given, rounds, False, False, threads)
        if (its_misfits := _held_out_misfits(level, other[0], threads)).sum() < misfits.sum():
            (motion, left), misfits = other, its_misfits
    if moves_roll:
        rolled = _matched(level, motion, rounds, False, True, threads)
        its_misfits = _held_out_misfits(level, rolled[0], threads)
        if moves_roll := is_clearly_less(its_misfits, misfits):
            (motion, left), misfits = rolled, its_misfits
    # The blur of `_held_out_misfits` leaves this much of the noise.
    noise = len(misfits) * noise_of(level.stack) ** 2 / (4 * np.pi if rows > 1 else 2 * np.sqrt(np.pi))
    if not unmoved.sum() - misfits.sum() > _EXPLAINED * max(0, unmoved.sum() - noise):
        return given, 0.0
    for factor, rounds in levels[1:]:
        is_band = max(rows, detectors) // factor > _LEVELS[1][0]
        motion, left = _matched(whole.binned(factor), motion, rounds, is_band, moves_roll and not is_band, threads)
    return motion, left


def _held_out_misfits(level: Level, motion: Motion, threads: int) -> Array:
    """For each view, how far the image from the other half of the views misses it."""
    from scipy.ndimage import gaussian_filter

    scaled, (views, height, detectors) = level.scaled(motion), level.stack.shape
    data, beam = _upright(level, scaled, range(height), threads)
    half, misfits = beam.subsets.half(), np.zeros(views)
    down, across = _inside(np.zeros((views, 2)) if scaled.shifts is None else scaled.shifts, height, detectors)
    for fitted in (half, ~half) if not half.all() else ():
        predicted = beam.select(~fitted).project(_smooth_image(beam.select(fitted), data[fitted], threads), threads)
        seen = (down[:, :, None] & across[:, None])[~fitted]
        # Resampling smooths the noise, which must not count as a better fit.
        missed = gaussian_filter((data[~fitted] - predicted) * seen, (0, 1, 1))
        misfits[~fitted] = np.sum(missed**2, axis=(1, 2)) / np.maximum(seen.sum(axis=(1, 2)), 1)
    return misfits


def _upright(level: Level, motion: Motion, rows: range, threads: int) -> tuple[Array, Beam]:
    """Some rows with the motion undone, and their beam, on a grid that holds the object."""
    data, beam = motion.undone(level.stack, 0, rows, threads), level.beam.of_rows(np.array(rows))
    if np.percentile(data[..., [0, -1]].mean(axis=1), 90) > _AT_EDGE:
        beam = beam.widened(min(beam.size // 2, int(min(beam.widest, 4 * beam.size) - beam.size) // 2), extend=False)[0]
    return data, beam


def _smooth_image(beam: Beam, data: Array, threads: int) -> Array:
    order, weight = beam.subsets.sweep_order(), _SMOOTHING * len(data) * beam.pixel_size
    method = TotalVariation(System(beam.select(order), data[order], threads, images_per_member=10), (0, None), weight)
    method.at_limit = "enough"
    tick("aligning")
    return run(method, _SWEEPS).x


def _first_shifts(level: Level, motion: Motion) -> Array:
    """Each view against its neighbour; and across, by its centre of mass, if the object stays in view."""
    from scipy.ndimage import gaussian_filter

    beam, (views, rows, detectors) = level.beam, level.stack.shape
    stack, order, shifts = motion.undone(level.stack, 0, range(rows)), beam.subsets.sweep_order(), np.zeros((views, 2))
    slopes = [gaussian_filter(stack, (0, 1.5, 1.5), order=axes, mode="nearest") for axes in ((0, 1, 0), (0, 0, 1))]
    padded = (2 * rows, 2 * detectors)
    for before, view in pairwise(order):
        spectra = [np.fft.rfft2(slope[[before, view]], padded) for slope in slopes]
        match = np.fft.irfft2(sum(second * first.conj() for first, second in spectra), padded)
        peak = np.array(np.unravel_index(np.argmax(match), padded))
        for axis, line in enumerate((match[:, peak[1]], match[peak[0]])):
            low, middle, high = line[(peak[axis] + np.arange(-1, 2)) % len(line)]
            lag = (
                (peak[axis] + len(line) // 2) % len(line)
                - len(line) // 2
                + (low - high) / (2 * (low - 2 * middle + high) or 1)
            )
            shifts[view, axis] = shifts[before, axis] + lag * (stack.shape[1 + axis] > 1)
    shifts -= shifts.mean(axis=0)
    moved = replace(motion, shifts=shifts * [1, 0]).undone(level.stack, 0, range(rows))
    profiles = moved[:, _inside(shifts, rows, detectors)[0].all(axis=0)].sum(axis=1)
    if profiles.size and np.abs(profiles[:, [0, -1]]).mean(axis=0).max() < 0.03 * profiles.max(axis=1).min():
        shifts[:, 1] = profiles @ np.arange(detectors) / profiles.sum(axis=1) - beam.center
    return _without_rigid_moves(shifts, beam.angles) + (0 if motion.shifts is None else motion.shifts)


def _inside(shifts: Array, rows: int, detectors: int) -> list[Array]:
    """[view, row] and [view, column]: what a view measured, before its shift was undone."""
    places = (np.arange(count) + shifts[:, [axis]] for axis, count in enumerate((rows, detectors)))
    return [
        (along_axis > -0.5) & (along_axis < count - 0.5)
        for along_axis, count in zip(places, (rows, detectors), strict=True)
    ]


def _without_rigid_moves(shifts: Array, angles: Array) -> Array:
    """The least shifts that give the same object in some place."""
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    across = shifts[:, 1] - waves @ np.linalg.lstsq(waves, shifts[:, 1], rcond=None)[0]
    return np.stack([shifts[:, 0] - shifts[:, 0].mean(), across], axis=1)


def _matched(
    level: Level, motion: Motion, rounds: int, is_band: bool, moves_roll: bool, threads: int
) -> tuple[Motion, float]:
    """Rounds of reconstructing and matching. The image absorbs most of an error that changes slowly from view to view,
    so plain rounds would crawl, and Anderson's extrapolation finds the steps."""
    views, height, detectors = level.stack.shape
    rows, lever = range(height), max(height, detectors) * np.sqrt(views) / 4
    if is_band and height > _BAND:
        detail = np.square(np.diff(level.stack[:: max(1, views // 8)], axis=1)).sum(axis=(0, 2))
        first = int(np.argmax(np.convolve(detail, np.ones(_BAND - 1), "valid")))
        rows = range(first, first + _BAND)
    scaled, points, steps = level.scaled(motion), list[Array](), list[Array]()
    point = np.r_[np.ravel(scaled.shifts if scaled.shifts is not None else np.zeros((views, 2))), scaled.roll * lever]
    for _ in range(rounds):
        scaled = replace(scaled, shifts=point[:-1].reshape(-1, 2), roll=point[-1] / lever)
        shifts, roll = _step(level, scaled, rows, threads)
        points.append(point)
        steps.append(np.r_[_without_rigid_moves(shifts, level.beam.angles).ravel(), roll * lever * moves_roll])
        point = _extrapolated(points[-_MEMORY:], steps[-_MEMORY:])
        if (left := float(np.linalg.norm(point - points[-1]) / np.sqrt(views))) < _SETTLED:
            break
    return replace(motion, shifts=level.factor * point[:-1].reshape(-1, 2), roll=point[-1] / lever), level.factor * left


def _extrapolated(points: list[Array], steps: list[Array]) -> Array:
    """The mix of the last rounds whose step is least."""
    moves, changes = np.diff(points, axis=0), np.diff(steps, axis=0)
    gram = changes @ changes.T
    mix = np.linalg.solve(gram + (1e-4 * np.diag(np.diag(gram)) + 1e-30 * np.eye(len(gram))), changes @ steps[-1])
    leap = -mix @ (moves + changes)
    # Far from here the rounds so far say little.
    return np.asarray(points[-1] + steps[-1] + leap / max(1, np.sqrt(np.mean(leap**2))))


def _step(level: Level, motion: Motion, rows: range, threads: int) -> tuple[Array, float]:
    """What to add to the shifts and the roll for the views to match their image's projections."""
    from scipy.ndimage import gaussian_filter

    (views, height, detectors), (data, beam) = level.stack.shape, _upright(level, motion, rows, threads)
    predicted = beam.project(_smooth_image(beam, data, threads), threads)

    down, across = _inside(np.zeros((views, 2)) if motion.shifts is None else motion.shifts, height, detectors)
    seen = down[:, rows, None] & across[:, None]
    residual = gaussian_filter((data - predicted) * seen, (0, 0.7, 0.7))
    smooth = gaussian_filter(predicted, (0, 0.7, 0.7))
    slopes = np.stack(
        [np.gradient(smooth, axis=axis) * seen if smooth.shape[axis] > 1 else 0 * smooth for axis in (1, 2)]
    )
    normal, sides = (
        np.einsum("avrd,bvrd->vab", slopes, slopes).astype(float),
        np.einsum("avrd,vrd->va", slopes, residual),
    )
    normal += (1e-3 * np.trace(normal, axis1=1, axis2=2).mean() + 1e-30) * np.eye(2)
    shifts = -np.linalg.solve(normal, sides[..., None])[..., 0]

    turning = (
        slopes[0] * (np.arange(detectors) - motion.pivot[1]) / motion.aspect
        - slopes[1] * (np.array(rows)[:, None] - motion.pivot[0]) * motion.aspect
    )
    # What shifts can mimic of a roll is left to them.
    mimicked = np.linalg.solve(normal, np.einsum("avrd,vrd->va", slopes, turning)[..., None])[..., 0]
    turning -= np.einsum("va,avrd->vrd", mimicked, slopes)
    roll = -float(np.sum(turning * residual) / (np.sum(turning**2) + 1e-30))
    return shifts, roll
