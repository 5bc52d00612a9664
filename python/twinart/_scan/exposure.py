"""Reading a sample [view, slice, detector] of raw values: whether they are counts, and where the air is."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from .._types import Array


@contextmanager
def ignoring_nan() -> Iterator[None]:
    """Dead pixels are NaN until they are repaired, and may fill a whole row."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        yield


def _margin(detectors: int) -> int:
    return max(1, detectors // 25)


def look_like_counts(sample: Array) -> tuple[bool, str]:
    """An object is darker than the air beside it in counts, and brighter in line integrals."""
    values, width = np.where(np.isfinite(sample), sample, np.nan), _margin(sample.shape[-1])
    with ignoring_nan():
        if np.mean(values < 0) > 0.01:
            return False, "some are negative"
        profile = np.nanmean(values, axis=(0, 1))
        edge = (np.nanmedian(profile[:width]) + np.nanmedian(profile[-width:])) / 2
        if edge > np.nanmean(profile) * (1 + 1e-9):
            return True, "the edges are brighter than the middle"
        return False, "the edges are lower than the middle"


def looks_transposed(sample: Array) -> bool:
    """Whether air lies along the first and last views, and not along the ends of the detector."""
    if min(sample.shape[0], sample.shape[2]) < 16:
        return False
    with ignoring_nan():
        values = np.nanmean(np.where(np.isfinite(sample), sample, np.nan), axis=1)
        # Every view carries the same total, so the views' means are level and the detectors' means are not.
        by_view, by_detector = (np.nanpercentile(np.nanmean(values, axis=axis), [5, 95]) for axis in (1, 0))
        ends = np.nanmean(values[[0, -1]], axis=1) - np.nanmean(values)
        spread = np.nanstd(values)
        return bool(
            np.ptp(by_view) > max(4 * np.ptp(by_detector), spread)
            and ends[0] * ends[1] > 0
            and abs(ends).min() > spread / 4
        )


@dataclass(frozen=True)
class Air:
    """The open beam's level: that of these detectors in each view, or a fixed one if none sees air."""

    detectors: tuple[int, ...]
    fixed: float

    @classmethod
    def find(cls, counts: Array) -> Air:
        total, width = counts.shape[-1], _margin(counts.shape[-1])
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

    def level(self, counts: Array) -> Array | float:
        """For one sinogram [view, detector]."""
        if not self.detectors:
            return self.fixed
        air = counts[:, self.detectors]
        with ignoring_nan():
            levels: Array = np.nanmedian(np.where(np.isfinite(air) & (air > 0), air, np.nan), axis=1, keepdims=True)
        return levels


def _is_level(values: Array) -> bool:
    half = values.shape[-1] // 2
    return half > 0 and bool(abs(np.nanmean(values[..., :half]) / np.nanmean(values[..., half:]) - 1) < 0.005)
