"""Series for the tests and a benchmark: a fluid that invades a slice while the stage turns."""

from __future__ import annotations

import numpy as np
import scipy.ndimage as ndi
from knowing import finer, halved

import twinart as ta


def turning(frames: int, views: int, turn: float = np.pi, *, interlaced: bool = True) -> np.ndarray:
    """The angles of all the views. An interlaced scan turns a little further in each frame, to new angles."""
    return np.arange(frames * views) * (turn + interlaced * 0.382 * turn / views) / views


def invaded(body: np.ndarray, share: float) -> np.ndarray:
    """With a ragged front that has crossed this share of the body, and filled what is less dense than most of it."""
    size = body.shape[-1]
    y, x = np.indices((size, size)) / size - 0.5
    level, inside = np.percentile(body[body > body.mean()], 60), np.hypot(y, x) < 0.42
    ragged = ndi.gaussian_filter(np.random.default_rng(5).standard_normal((size, size)), size / 25)
    is_wet = inside & (x + 0.04 * ragged / ragged.std() < 0.8 * (share - 0.5))
    return np.float32(body + is_wet * (0.15 * level + 0.5 * np.maximum(level - body, 0)))


def filmed(geometry, sample, frames: int, noise: float = 0.01, moments: int = 3, seed: int = 0):
    """The line integrals, and each frame's mean image. `sample` gives the image on the finer grid for a time from 0 to
    1, and is looked at several times in each frame."""
    fine, runs = finer(geometry), np.array_split(np.arange(len(geometry.angles)), frames * moments)
    views, images = [], []
    for number, run in enumerate(runs):
        image = np.float32(sample((number + 0.5) / len(runs)))
        views.append(fine.replace(angles=fine.angles[run]).project(image))
        images.append(halved(image, None if isinstance(geometry, ta.ConeBeam) else range(image.ndim - 2, image.ndim)))
    b = np.concatenate(views)
    b = halved(b, range(1, 3) if isinstance(geometry, ta.ConeBeam) else range(b.ndim - 1, b.ndim))
    truth = np.reshape(images, (frames, moments, *images[0].shape)).mean(axis=1)
    return np.float32(ta.noise.gaussian(b, noise, seed)), truth


def frame_by_frame(b: np.ndarray, geometry, frames: int, every: int = 1, **options) -> np.ndarray:
    scans = [(b[run], geometry.replace(angles=geometry.angles[run])) for run in np.split(np.arange(len(b)), frames)]
    return np.stack([ta.reconstruct(*scan, **options).x for scan in scans[::every]])
