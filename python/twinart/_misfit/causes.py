"""What may be wrong with a scan. Each cause is a number that changes a small copy, and is 0 for the scan as it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._support.angles import stretched
from .small_copy import SmallCopy

#: No scanner's fan is wider, as the tangent of half its angle.
_WIDEST_FAN = 0.6


@dataclass(frozen=True)
class Cause:
    name: str
    applied: Callable[[SmallCopy, float], SmallCopy]
    #: A change that moves the data a little, and the least and the greatest value.
    step: float
    limits: Callable[[SmallCopy], tuple[float, float]]
    #: For one that distorts an image far more than it shows in the misfit, the value from which it does.
    harmful: float = 0.0


def _range(copy: SmallCopy, logarithm: float) -> SmallCopy:
    return replace(copy, angles=stretched(copy.angles, math.exp(logarithm)))


def _center(copy: SmallCopy, share: float) -> SmallCopy:
    return replace(copy, center=copy.center + share * copy.data.shape[2])


def _offset(copy: SmallCopy, share: float) -> SmallCopy:
    """The camera adds this share of the least transmission to every reading, also in the flats."""
    offset, through = min(0.95, share * least_transmission(copy)), np.exp(-copy.data * copy.unit)
    rest = np.maximum(through - offset, 0.05 * through)
    return copy.mapped(-np.log(rest / (1 - offset)) / copy.unit, through / rest)


def least_transmission(copy: SmallCopy) -> float:
    return math.exp(-copy.unit)


def _hardening(copy: SmallCopy, share: float) -> SmallCopy:
    """The densest rays grow by this share."""
    return copy.mapped(copy.data * (1 + share * copy.data), np.maximum(1 + 2 * share * copy.data, 0.2))


def _sideways_absorption(copy: SmallCopy, strength: float) -> SmallCopy:
    """What is emitted on its way to a detector beside the beam, as in fluorescence."""
    gains = np.exp(strength * copy.places)
    return copy.mapped(copy.data * gains, gains)


def _source_row(copy: SmallCopy, share: float) -> SmallCopy:
    return replace(copy, center_row=(copy.center_row or 0.0) + share * copy.data.shape[1])


def _source_rows(copy: SmallCopy) -> tuple[float, float]:
    """Up to half the detector's height past its ends, as far as the fitted cone stays within 40°."""
    rows, columns = copy.data.shape[1:]
    reach = min(1.5 * rows, 0.8 * columns / 2 / max(abs(copy.fan), 1e-6) / copy.pixel)
    row = copy.center_row or 0.0
    return min(0.0, (rows - reach - row) / rows), max(0.0, (reach - 1 - row) / rows)


def _centers(copy: SmallCopy) -> tuple[float, float]:
    return -copy.center / copy.data.shape[2], 1 - (copy.center + 1) / copy.data.shape[2]


def _fan(copy: SmallCopy, more: float) -> SmallCopy:
    return replace(copy, fan=copy.fan + more)


#: In the order in which they are undone.
CAUSES = (
    Cause("offset", _offset, 0.05, lambda _: (0.0, 0.9), 0.08),
    Cause("hardening", _hardening, 0.05, lambda _: (0.0, 2.0), 0.15),
    Cause("sideways absorption", _sideways_absorption, 0.02, lambda _: (-3.0, 3.0)),
    Cause("absorption in depth", lambda copy, value: replace(copy, dimming=value), 0.02, lambda _: (-1.5, 1.5)),
    Cause("range", _range, 0.006, lambda _: (-1.5, 1.5)),
    Cause("center", _center, 0.004, _centers),
    Cause("fan", _fan, 0.03, lambda copy: (min(0, -_WIDEST_FAN - copy.fan), max(0, _WIDEST_FAN - copy.fan)), 0.04),
    Cause("slant", lambda copy, angle: replace(copy, slant=angle), 0.06, lambda _: (-0.5, 0.5), 0.07),
    Cause("source row", _source_row, 0.03, _source_rows),
)


def changed(copy: SmallCopy, values: Mapping[str, float]) -> SmallCopy:
    for cause in CAUSES:
        copy = cause.applied(copy, values[cause.name]) if values.get(cause.name) else copy
    return copy
