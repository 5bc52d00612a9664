"""The open beam of a scan without flats, from the air beside the object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..statistics import ignoring_nan, median
from ..step import Correction, Sinogram


def outer_width(detectors: int) -> int:
    return max(1, detectors // 25)


@dataclass(frozen=True)
class Air(Correction):
    """The open beam's level: that of these columns in each view, or a fixed one if none sees air."""

    detectors: tuple[int, ...]
    fixed: float

    @classmethod
    def find(cls, counts: Array) -> Air:
        total, width = counts.shape[-1], outer_width(counts.shape[-1])
        values = np.where(np.isfinite(counts) & (counts > 0), counts, np.nan)
        with ignoring_nan():
            # Medians over short stretches, which neither noise nor hot pixels move much.
            stretches = np.nanmedian(
                values[..., : total // width * width].reshape(*values.shape[:2], -1, width), axis=-1
            )
            sides = [tuple(range(width)), tuple(range(total - width, total))]
            levels = [np.nanmedian(values[..., side], axis=-1) for side in sides]
            brightest = np.fmax(np.nanmax(stretches, axis=-1), levels[1])
            detectors: tuple[int, ...] = ()
            for side, level in zip(sides, levels, strict=True):
                # A side sees air if it is as bright as any stretch in nearly every view, and has no slope.
                noise = np.nanmedian(np.abs(np.diff(values[..., side], axis=0)) / level[1:, :, None]) / np.sqrt(width)
                inner = values[..., np.clip(np.add(side, width if side[0] == 0 else -width), 0, total - 1)]
                bright = np.nanpercentile(level / brightest, 5) > 0.95 - 6 * noise
                steady = np.nanpercentile(level, 5) > 0.6 * np.nanpercentile(level, 95)
                if (
                    bright
                    and steady
                    and (np.nanmean(inner) > 0.98 * np.nanmean(values[..., side]) or _is_level(values[..., side]))
                ):
                    detectors += side
            return cls(detectors, float(np.nanpercentile(brightest, 99)))

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.beam = self.fixed
        if self.detectors:
            air = sinogram.values[:, self.detectors]
            sinogram.beam = median(np.where(np.isfinite(air) & (air > 0), air, np.nan))[:, None]


def _is_level(values: Array) -> bool:
    half = values.shape[-1] // 2
    return half > 0 and bool(abs(np.nanmean(values[..., :half]) / np.nanmean(values[..., half:]) - 1) < 0.005)
