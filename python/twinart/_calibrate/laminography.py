"""The centre of a laminography scan, and how well a tilt of either sign explains it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._operators.trajectory import Trajectory
from .._operators.volumes.vectors import Vectors
from .._support.angles import TURN, arcs, coverage
from .._support.types import Array
from . import gauge

#: A mirror image must leave less than this share of the variance.
_MATCH = 0.3


def mean_view(sinograms: Iterable[Array], angles: Array) -> Array | None:
    """[row, column] from each row's [view, column]. None short of a full turn."""
    if coverage(angles) < 0.98 * TURN:
        return None
    shares = arcs(angles, TURN)
    return np.array([np.einsum("v,vd->d", shares, sinogram) for sinogram in sinograms])


def center_of(mean: Array) -> tuple[float, float] | None:
    """With the share of the variance that is left there.

    Over a turn every point goes once round the axis, so the mean view is its own mirror image, whatever the tilt.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.optimize import minimize_scalar

    last = mean.shape[1] - 1

    def mismatch(slopes: Array, center: float) -> float:
        offsets = np.arange(0.5, min(center, last - center) - 1)
        (right, left), shares = np.divmod(center + np.array([offsets, -offsets]), 1)
        right, left = (
            slopes[:, whole] + share * (slopes[:, whole + 1] - slopes[:, whole])
            for whole, share in zip((right.astype(int), left.astype(int)), shares, strict=True)
        )
        return float((np.sum((right + left) ** 2) + 1e-3 * total) / (np.sum(right**2 + left**2) + 1e-3 * total))

    # Slopes, as a board that fills the view has a large and even mean.
    step = max(1.0, last / 128)
    broad, fine = (gaussian_filter1d(mean, width, order=1, mode="nearest") for width in (2 * step, 1.5))
    if not (total := float(np.sum(broad**2))) > 0 or last < 12:
        return None
    guess = min(np.arange(0.2 * last, 0.8 * last, step), key=lambda one: mismatch(broad, one))
    found = minimize_scalar(
        lambda one: mismatch(fine, one), bounds=(guess - step, guess + step), options={"xatol": 0.01}
    )
    left = mismatch(broad, found.x)
    return (float(found.x), left) if left < _MATCH else None


def twins_distance(trajectory: Trajectory, stack: Array) -> float:
    """For a small scan, on a grid that leaves room for a board which is wider than the view."""
    operator = Vectors.of(trajectory)
    operator = operator.widened(operator.margin(stack, 1, always=False) // 2, extend=False)[0]
    order = operator.subsets.sweep_order()
    return gauge.relative_distance(operator.select(order), stack[order])
