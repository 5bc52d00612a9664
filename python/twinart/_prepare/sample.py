"""The few rows of a scan that its corrections are decided on."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from .._io.readers.frames import Frames
from .._support.activity import tick
from .._support.parallel import in_parallel
from .._support.sampling import spread
from .._support.types import Array
from .statistics import binned, despiked, deviation, filled, thinned
from .step import Correction, Sinogram

ROWS = 5
#: Whole frames to look at, where the rows do not tell enough.
_SURVEYED = 8
#: What moves from view to view is an object if it has this many times the power of the noise.
_VISIBLE = 4


class Sample:
    """Takes each step as it is decided, so that the next is decided on what that one leaves."""

    def __init__(self, rows: list[int], raw: Array, dtype: type = np.float64) -> None:
        self.dtype = dtype
        self._values: Array = np.empty(raw.swapaxes(0, 1).shape, dtype)
        with np.errstate(over="ignore"):
            in_parallel(
                lambda k: np.copyto(self._values[k], raw[:, k], "unsafe"), range(len(rows)), size=raw[:, 0].size
            )
        self.sinograms = [Sinogram(row, raw[:, k], self._values[k], {}) for k, row in enumerate(rows)]
        self.steps: list[Correction] = []

    def take(self, step: Correction) -> None:
        for frames in step.references:
            values = frames.read_rows(sinogram.row for sinogram in self.sinograms)
            for k, sinogram in enumerate(self.sinograms):
                sinogram.references[frames] = values[:, k]
        in_parallel(lambda sinogram: sinogram.undergo(step), self.sinograms, size=self._values[0].size)
        self.steps.append(step)
        tick("reading")

    @property
    def stack(self) -> Array:
        """[view, slice, column]. It is a view, which later steps change."""
        return self._values.swapaxes(0, 1)

    @property
    def missing_share(self) -> float:
        return float(np.mean([0 if one.missing is None else one.missing.mean() for one in self.sinograms]))

    def keep(self, is_kept: list[bool]) -> None:
        """Only some of the rows."""
        if not all(is_kept):
            self._values = self._values[is_kept]
            kept = compress(self.sinograms, is_kept)
            self.sinograms = [replace(one, values=values) for one, values in zip(kept, self._values, strict=True)]


def survey(frames: Frames) -> Array:
    """A few whole frames from all along the scan."""
    return frames.subset(spread(frames.shape[0], _SURVEYED)).read(slice(0, frames.shape[1]))


def motion(stack: Array) -> Array:
    """[slice]: the power of what changes shape from view to view, over that of the noise."""
    values = filled(thinned(stack, 32))
    values /= np.abs(values).max() or 1
    values -= np.median(values, axis=0)
    coarse = binned(despiked(values), 32)
    coarse -= coarse.mean(axis=2, keepdims=True)
    fine = np.diff(values)
    noise = (
        np.array([deviation(fine[:, row]) for row in range(stack.shape[1])]) ** 2 * coarse.shape[2] / values.shape[2]
    )
    power: Array = np.mean(coarse**2, axis=(0, 2)) / (noise + 1e-12)
    return power


def holds_object(stack: Array) -> Array:
    """[slice]."""
    return np.asarray(motion(stack) > _VISIBLE)


def rows_with_object(frames: Frames, flats: Frames | None) -> list[int]:
    """Rows spread over the part of the detector where the views differ most from the open beam, and each other."""
    beam = np.ones(1)
    if flats is not None:
        beam = filled(flats.subset([flats.shape[0] // 2]).read(slice(0, flats.shape[1]))[0])
        beam = np.maximum(beam, 0.1 * np.abs(beam).max() + 1e-300)
    coarse = np.array([binned(despiked(filled(view) / beam), 32) for view in survey(frames)])
    power = np.var(coarse / (np.abs(coarse).max() or 1), axis=2).mean(axis=0)
    power -= np.percentile(power, 10)
    rows = np.flatnonzero(power >= 0.25 * power.max())
    return [int(rows[k]) for k in spread(len(rows), ROWS)]
