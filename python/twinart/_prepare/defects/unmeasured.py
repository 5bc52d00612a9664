"""Readings that were never made: behind collimator blades, in a dark surround, in filled borders and in wide gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..gaps import bridged
from ..statistics import despiked, filled, thinned
from ..step import Correction, Sinogram
from ..values.kind import weigh
from .repair import WIDEST_DEFECT

#: Shares of a row's open beam: a blade lets less than the first through, and its penumbra ends at the second.
_SHUT, _OPEN = 0.15, 0.9
#: The penumbra is at most this share of the row wide, or this many pixels.
_PENUMBRA, _FEW = 0.05, 8
#: With this share of the brightest row's beam, a row or its end has none to speak of.
_UNLIT = 0.01
#: A value fills borders if it ends this share of the lines, in runs of this length.
_FILLED, _RUN = 0.05, 3


def _from_the_ends(is_so: Array) -> Array:
    """The runs along the last axis that reach either end."""
    return np.asarray(np.logical_and.accumulate(is_so, -1) | np.logical_and.accumulate(is_so[..., ::-1], -1)[..., ::-1])


def _wide(is_so: Array) -> Array:
    from scipy.ndimage import binary_opening

    return np.asarray(binary_opening(is_so, np.ones((1, WIDEST_DEFECT + 1), bool))) if is_so.any() else is_so


def _shaded(beam: Array, lit: float) -> Array:
    """[column]: the ends of a row where its beam drops sharply, up to where it has this share of its level again."""
    beam, shaded = despiked(filled(beam)), np.zeros(len(beam), bool)
    level, width = np.percentile(beam, 95), max(_FEW, round(_PENUMBRA * len(beam)))
    for side in (slice(None), slice(None, None, -1)):
        at_the_side = beam[side]
        if not (edge := int(np.argmax(at_the_side > _SHUT * level))) > 1:
            continue
        if (inside := at_the_side[edge : edge + width].max()) > 3 * _SHUT * level:
            shaded[side][: edge + np.argmax(at_the_side[edge:] >= lit * inside) + (lit == _OPEN)] = True
        else:
            shaded[side][: np.argmax(at_the_side > _UNLIT * level)] = True
    return shaded


@dataclass(frozen=True)
class Unmeasured(Correction):
    """As the raw values show them. They are bridged at once, so that the air beside them stands for the open beam."""

    #: What a program filled the frames' borders with.
    filling: float | None = None
    #: Whether dark ends are blades, in a scan without flats.
    has_blades: bool = False

    @classmethod
    def find(cls, stack: Array, *, are_counts: bool | None, has_flats: bool) -> Unmeasured | None:
        """In raw values [view, slice, column]. Dark and even margins are air in anything but counts."""
        some = thinned(stack, 64).astype(np.float64)
        some[np.isinf(some)] = np.nan
        plain = cls() if cls().bridging(stack) is not stack else None
        if are_counts is False or stack.shape[2] < 16:
            return plain
        filling = _filling(some)
        for step in (*[cls(filling, True)] * (not has_flats), *[cls(filling)] * (filling is not None)):
            missing = step._missing_in(some)
            if step.has_blades and np.array_equal(missing, cls(filling)._missing_in(some)):
                continue
            if not (_borders_on_air(some, missing) or (not step.has_blades and (are_counts or _is_erratic(missing)))):
                continue
            if are_counts or ((verdict := weigh(step.bridging(some), None)).needs_logarithm and verdict.is_clear):
                return step
        return plain

    def _missing(self, values: Array) -> Array:
        """In [view, column]. A row that is dead throughout is left to `Repair`."""
        missing = _wide(np.isnan(values))
        if self.filling is not None:
            missing |= _from_the_ends(values == self.filling)
        if self.has_blades:
            some = thinned(np.where(missing, -np.inf, values), 64)
            # Each pixel is at its brightest when the object is out of its way.
            missing |= _shaded(np.sort(some, axis=0)[-1 - len(some) // 10], _OPEN)
        return missing & ~missing.all()

    def _missing_in(self, stack: Array) -> Array:
        return np.stack([self._missing(stack[:, row]) for row in range(stack.shape[1])], axis=1)

    def bridging(self, stack: Array) -> Array:
        """Of raw values [view, slice, column]. If nothing is missing, they are returned themselves."""
        if self == Unmeasured() and stack.dtype.kind != "f":
            return stack
        return bridged(stack, self._missing_in(stack), np.arange(len(stack)))

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.miss(missing := self._missing(sinogram.values))
        unsound, order = missing | ~np.isfinite(sinogram.values), np.arange(len(missing))
        sinogram.values[missing] = bridged(sinogram.values, unsound, order)[missing]


def _borders_on_air(stack: Array, missing: Array) -> bool:
    """Whether the readings beside the gaps at one end are mostly level and as bright as any. A tube's wall is not."""
    width = max(2, stack.shape[2] // 64)
    for side in (slice(None), slice(None, None, -1)):
        values, lengths = stack[..., side], missing[..., side].argmin(axis=2)
        places = np.minimum(lengths[..., None] + np.arange(2 * width), stack.shape[2] - 1)
        beside, tops = (
            np.take_along_axis(values, places, 2)[lengths > 0],
            despiked(filled(values)).max(axis=2)[lengths > 0],
        )
        if len(beside):
            outer, inner = np.median(
                filled(beside / (np.abs(tops[:, None]) + 1e-300)).reshape(-1, 2, width).mean(axis=2), axis=0
            )
            if min(outer, inner) > _OPEN - 0.05 and abs(outer - inner) < 0.04:
                return True
    return False


def _is_erratic(missing: Array) -> bool:
    """Whether the borders jump from view to view, as no object's shadow does."""
    counts = missing[..., : missing.shape[2] // 2].sum(axis=2)
    return bool(np.mean(np.abs(np.diff(counts, 2, axis=0))) > 0.7 * counts.std(axis=0).mean() + 1)


def _filling(stack: Array) -> float | None:
    """The value that most runs at the ends of the rows have, unless it is that of air or of starved rays."""
    lines = np.concatenate([stack, stack[..., ::-1]]).reshape(-1, stack.shape[2])
    lengths, tops = np.argmax(lines != lines[:, :1], axis=1), np.fmax.reduce(lines, axis=1)
    runs = (lengths >= _RUN) & (lines[:, 0] < tops)
    values, counts = np.unique(lines[runs, 0], return_counts=True)
    if counts.max(initial=0) < _FILLED * len(lines):
        return None
    runs &= lines[:, 0] == (value := float(values[np.argmax(counts)]))
    # A shadow deepens gradually, and a border is cut off.
    steps = np.abs(lines[runs, lengths[runs]] - value)
    usual = np.median(np.abs(np.diff(lines[runs]))[np.diff(lines[runs]) != 0])
    return value if np.median(steps) > max(2 * usual, 0.1 * np.median(tops[runs] - value)) else None


@dataclass(frozen=True)
class Unlit(Correction):
    """As the flats show them. The flats correct a penumbra as far as half its depth."""

    #: The open beam in the brightest rows.
    level: float

    def apply(self, sinogram: Sinogram) -> None:
        beam = np.atleast_2d(sinogram.beam)[0]
        if len(beam) >= 16:
            is_dark = np.percentile(filled(beam), 95) < _UNLIT * self.level
            sinogram.miss(unlit := _shaded(beam, 0.5) | is_dark)
            sinogram.values[:, unlit] = np.nan


class Marked(Correction):
    """The last step, after which they are NaN."""

    def apply(self, sinogram: Sinogram) -> None:
        if sinogram.missing is not None:
            sinogram.values[sinogram.missing] = np.nan
