"""Telling air at the ends of the detector from the flank of a wider object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..statistics import binned, despiked, deviation, median

#: Views are judged in this many groups, and margins in these shares of the detector, the widest first.
_GROUPS, _SHARES = 8, (8, 16, 32, 64)
#: Flickers of the beam's shape stay below this share of the contrast.
_FAINTEST = 0.005


@dataclass(frozen=True)
class Margins:
    #: [view]: what the air reads.
    levels: Array
    #: The standard error of each.
    noise: float
    #: How far the object rises above it.
    contrast: float
    #: Whether neighbouring views agree on detail in it that moves, as they do on an object's and not on noise.
    has_structure: bool

    @classmethod
    def find(cls, stack: Array, *, against_zero: bool) -> Margins | None:
        """In a stack [view, slice, column] whose object is higher than its air.

        A convex object that rises by h over a detector of width w has flanks at least as steep as 4 h / w. So a margin
        is air if it is the lowest part, and surely far less steep. `against_zero` also asks that its slope cannot
        explain its distance from zero, as that of an object's faint tail would.
        """
        views, _, detectors = stack.shape
        if detectors < 16 or views < 4:
            return None
        profiles = binned(stack[:: max(1, views // 256)], _GROUPS, axis=0)
        smooth = despiked(profiles)
        height, lowest = (
            float(np.ptp(smooth, axis=(0, 2)).max()),
            binned(smooth, max(8, detectors // 8)).min(axis=(1, 2)),
        )
        grain = deviation(np.diff(profiles.mean(axis=0), 2)) / np.sqrt(6)

        def is_air(margin: Array) -> bool:
            """For [group, column], from the end inwards."""
            width = margin.shape[1]
            outer, inner = np.median(margin.reshape(len(margin), 2, -1), axis=2).T
            level, slope, error = (outer + inner) / 2, abs(np.mean(inner - outer)), 2.5 * grain / np.sqrt(width)
            flank = 2 * height * width / detectors
            is_tail = against_zero and slope - 2 * error > np.abs(level).max() * width / detectors
            is_even = np.abs(inner - outer).max() < flank / 2 and np.ptp(despiked(margin.mean(axis=0))) < height / 8
            return bool(slope + error < flank / 6 and is_even and not is_tail and np.all(level < lowest + height / 8))

        found, widths = [], dict.fromkeys(max(1, detectors // share // 2) * 2 for share in _SHARES)
        for row in range(stack.shape[1]):
            for side in (slice(None), slice(None, None, -1)):
                if width := next((width for width in widths if is_air(profiles[:, row, side][:, :width])), 0):
                    found.append(stack[:, row, side][:, :width])
        if not found:
            return None
        # A holder may cover the margins of some rows as evenly as air does.
        means = np.array([np.median(margin) for margin in found])
        air = np.concatenate(
            [m for m, mean in zip(found, means, strict=True) if mean < means.min() + height / 8], axis=1
        )
        pattern = median(air - median(air)[:, None], axis=0)
        air = air - (pattern - np.median(pattern))
        levels = median(air)
        scatter = deviation(air - levels[:, None]) * np.sqrt(air.shape[1] / (air.shape[1] - 1))
        return cls(
            levels, 1.25 * scatter / np.sqrt(air.shape[1]), height, all(_has_structure(one, height) for one in found)
        )


def _has_structure(margin: Array, height: float) -> bool:
    """For [view, column]."""
    detail = binned(margin.astype(np.float64), 8)
    detail -= detail.mean(axis=1, keepdims=True)
    detail -= detail.mean(axis=0)
    shared, power = np.mean(detail[1:] * detail[:-1]), np.mean(detail**2)
    return bool(shared > 5 * power / np.sqrt(detail.size) and shared > (_FAINTEST * height) ** 2)
