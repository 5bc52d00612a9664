"""Simulated scans of random objects, each with the image that the network starts from."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from objects import even_body, random_object
from scipy import ndimage

import twinart as ta
from twinart import _core
from twinart._operators import Operator, as_operator
from twinart._solvers import fast_tv, learned
from twinart._solvers.stack_system import StackSystem


@dataclass(frozen=True)
class Example:
    operator: Operator
    data: np.ndarray
    truth: np.ndarray
    by_sweeps: bool
    bounds: tuple[float, None] | None
    evidence: learned.Evidence
    #: The pilot's mean squared error.
    error: float

    def after_a_pass(self, network: _core.Network) -> Example:
        images = network.refine(self.evidence.flat(), 1).reshape(self.truth.shape)
        images = np.maximum(images, 0) if self.bounds else images
        return replace(self, evidence=_evidence(self.operator, self.data, images, self.by_sweeps, is_refined=True))


def _evidence(
    operator: Operator, data: np.ndarray, images: np.ndarray, by_sweeps: bool, *, is_refined: bool
) -> learned.Evidence:
    system, kind = StackSystem(operator, data, 1, images_per_member=3), {"across_slices": len(images) > 1}
    assert system.unit == 1
    return learned.evidence_of(system, images, slice(None), by_sweeps=by_sweeps, is_refined=is_refined, **kind)


def _halved(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    for axis in axes:
        values = values.reshape(*values.shape[:axis], -1, 2, *values.shape[axis + 1 :]).mean(axis=axis + 1)
    return values


def _geometries(rng: np.random.Generator, slices: int, size: int) -> tuple[ta.Geometry, ta.Geometry]:
    """The scan's, and one with twice the detectors and the pixels, which makes the data."""
    density, kind = np.exp(rng.uniform(np.log(0.1), np.log(1.9))), rng.random()
    if kind < 0.7:
        arc = np.pi * (rng.uniform(0.6, 0.9) if kind < 0.04 else 1)
        angles = rng.uniform(0, 1) + np.linspace(0, arc, round(density * size), endpoint=False)
        center = (size - 1) / 2 + rng.uniform(-1, 1)
        fine = ta.ParallelBeam(angles, 2 * size, center=2 * center + 0.5, detector_spacing=0.5)
        return ta.ParallelBeam(angles, size, center=center), fine
    angles = np.linspace(0, 2 * np.pi, round(2 * min(density, 1.2) * size), endpoint=False)
    origin = size * rng.uniform(2, 6)
    if slices == 1:
        fine = ta.FanBeam(angles, 2 * size, origin, 2 * origin)
        return ta.FanBeam(angles, size, origin, 2 * origin, detector_spacing=2), fine
    fine = ta.ConeBeam(angles, 2 * size, 2 * slices, origin, 2 * origin)
    return ta.ConeBeam(angles, size, slices, origin, 2 * origin, detector_spacing=2), fine


def _unit_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """[view, row, detector], of variance 1. It may be heavy-tailed, blurred, and uneven over views and detectors."""
    noise, kind = rng.standard_normal(shape, np.float32), rng.random()
    if rng.random() < 0.25:
        noise /= np.sqrt(rng.chisquare(freedom := rng.uniform(3, 8), shape) / freedom)
    if kind < 0.5:
        # A scintillator or a phase filter spreads the photons' noise, and light that scatters adds a wide halo.
        width = rng.uniform(0.3, 1.2 if kind < 0.42 else 3)
        spread = ndimage.gaussian_filter(noise, (0, width, width))
        spread /= spread.std()
        if rng.random() < 0.5:
            reach = np.exp(rng.uniform(np.log(1.5), np.log(10)))
            halo = ndimage.gaussian_filter(noise, (0, reach, reach), mode="wrap")
            spread += rng.uniform(0.2, 1) * halo / halo.std()
        noise = spread + rng.uniform(0, 0.4) * rng.standard_normal(shape, np.float32)
    for axis in (0, 2):
        if rng.random() < 0.2:
            levels = ndimage.gaussian_filter1d(rng.standard_normal(shape[axis]), np.exp(rng.uniform(-1, 3)))
            levels = rng.uniform(0.1, 0.5) * (levels - levels.mean()) / levels.std()
            noise *= np.expand_dims(np.exp(levels), (1, 2 - axis))
    return noise / noise.std()


def _noisy(rng: np.random.Generator, lines: np.ndarray, fewest_photons: float) -> np.ndarray:
    scale, photons = rng.uniform(0.7, 3) / lines.max(), 10 ** rng.uniform(np.log10(fewest_photons), 5.3)
    lines = -np.log(_halved(np.exp(-scale * lines), (1, 2) if lines.shape[1] > 1 else (2,)))
    return np.float32((lines + _unit_noise(rng, lines.shape) * np.exp(lines / 2) / np.sqrt(photons)) / scale)


def example(seed: tuple[int, int], slices: int, size: int, kind: str) -> Example:
    """The object's `kind` is "natural", "plain" or "even"."""
    rng, shape = np.random.default_rng(seed), (2 * slices, 2 * size, 2 * size)[slices == 1 :]
    fine = even_body(shape, rng) if kind == "even" else random_object(shape, rng, kind == "plain")
    fine = fine.reshape(-1, 2 * size, 2 * size)
    bounds = (0.0, None) if fine.min() > -0.03 and rng.random() < 0.85 else None
    fine = np.maximum(fine, 0) if bounds else fine
    truth, (geometry, finer) = _halved(fine, (0, 1, 2)[slices == 1 :]), _geometries(rng, slices, size)
    if kind == "plain" and rng.random() < 0.6 and isinstance(geometry, ta.ParallelBeam):
        # Detectors that are narrower than their pitch see along one line.
        lines = geometry.replace(size=2 * size, pixel_size=0.5).project(fine).repeat(2, axis=2)
    else:
        lines = finer.project(fine)
    data, operator = _noisy(rng, lines, 30 if kind == "even" else 200), as_operator(geometry)
    density = operator.fast.density
    by_sweeps = bool(density < 0.3 or rng.random() < (0.6 if density < fast_tv.DENSE else 0.12))
    method = ("tv" if by_sweeps else "fast-tv") + "3d" * (slices > 1)
    rounds = None if by_sweeps or (density < fast_tv.DENSE and rng.random() < 0.6) else 1
    tried: dict[int, tuple[float, np.ndarray]] = {}

    def error(step: int) -> float:
        if step not in tried:
            weight, options = guess * 2.0**step, {"bounds": bounds, "iterations": rounds, "pad": False, "threads": 1}
            with warnings.catch_warnings(action="ignore"):
                images = ta.reconstruct(data, geometry, method, weight=weight, **options).x
            tried[step] = float(np.mean((images - truth) ** 2)), images
        return tried[step][0]

    guess, best = operator.subsets.noise_in_image(data) * rng.uniform(0.5, 1), 0
    for way in (-1, 1):
        while abs(best) < 5 and error(best + way) < error(best):
            best += way
        if best:
            break
    # Tuning by held-out views is not always this good.
    squared, images = tried[best if rng.random() < (0.5 if kind == "even" else 0.85) else sorted(tried, key=error)[1]]
    evidence = _evidence(operator, data, images, by_sweeps, is_refined=False)
    return Example(operator, data, truth, by_sweeps, bounds, evidence, squared)
