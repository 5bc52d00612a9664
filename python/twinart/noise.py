"""Simulated measurement noise. Equal seeds give equal draws, None takes a fresh one, and float32 stays float32."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks as check
from ._support.types import Array

__all__ = ["gaussian", "poisson", "sigma"]


def sigma(clean: ArrayLike, level: float) -> float:
    """The deviation σ = η ‖clean‖ / √m that `gaussian` uses, for the stopping rules that need it."""
    data = check.finite("clean", clean).astype(np.float64)
    size = check.magnitude(data)
    deviation = check.positive("level", level, or_zero=True) * (size and size * math.sqrt(np.mean((data / size) ** 2)))
    if deviation > 1e300:
        raise ValueError(f"noise at level {level} overflows float64")
    return deviation


def gaussian(clean: ArrayLike, level: float, seed: int | None = 0) -> Array:
    """Adds white noise whose expected norm is `level` (η) times that of `clean`."""
    data = check.finite("clean", clean)
    draws = np.random.default_rng(check.seed(seed)).standard_normal(data.shape)
    return check.cast("the noisy data", np.asarray(data + sigma(data, level) * draws), check.precision(data.dtype))


def poisson(clean: ArrayLike, photons: float, seed: int | None = 0) -> Array:
    """Line integrals as measured with `photons` expected per open ray. A ray that counts none is given half of one.

    `clean` must be true attenuation, of a few units at most, as photons · exp(−clean) arrive.
    """
    data, photons = check.finite("clean", clean), check.positive("photons", photons)
    exponent = np.log(photons) - data.astype(np.float64)
    if exponent.max(initial=0) > 40:
        raise ValueError("photons · exp(−clean) is above 2e17, too many to count")
    counts = np.random.default_rng(check.seed(seed)).poisson(np.exp(exponent))
    return np.asarray(np.log(photons / np.maximum(counts, 0.5)), check.precision(data.dtype))
