"""The test that tells a right reading of a scan from a wrong one: every view of an object has the same total.

It picks between counts and line integrals, and between the axes of a stack.
"""

from __future__ import annotations

import numpy as np

from ..._support.types import Array
from ..statistics import binned, despiked, filled, thinned

#: Below this imbalance, the totals agree.
BALANCED = 0.05


def readings(stack: Array) -> tuple[Array, Array]:
    """A stack [view, slice, column] in coarse bins: as it is, and as the line integrals that counts would give."""
    values = despiked(filled(thinned(thinned(stack, 128).swapaxes(0, 1), 512).swapaxes(0, 1)))
    values /= np.abs(values).max() or 1
    return binned(values, 64), binned(-np.log(np.maximum(values, 1e-4)), 64)


def imbalance(stack: Array) -> float:
    """The changes in the views' totals, as a share of the broad changes in their shapes, in power.

    It is near 0 for line integrals of an object that stays in view, and 1 or more for noise and for a wrong axis.
    """
    views, _, detectors = stack.shape
    if views < 4 or detectors < 8:
        return np.inf
    moving = stack - stack.mean(axis=0)
    waves = np.cos(np.pi * np.arange(1, 4)[:, None] * (np.arange(detectors) + 0.5) / detectors)
    shapes = 2 * np.mean(np.einsum("vsd,kd->vsk", moving, waves) ** 2)
    totals = moving.sum(axis=2)
    # A beam that flickers changes the totals too, and shows at the ends of the detector.
    steadied = totals - detectors * moving[..., [0, 1, -2, -1]].mean(axis=2)
    rounding = 1e-12 * detectors**2 * np.mean(stack**2) + 1e-300
    return float((min(np.mean(totals**2), np.mean(steadied**2)) + rounding) / (shapes + rounding))
