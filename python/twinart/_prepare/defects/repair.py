"""Mending dead pixels from their neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._io.readers.errors import ScanError
from ..._support.decisions import counted
from ..._support.types import Array
from ..gaps import bridged
from ..step import Correction, Sinogram

#: A detector that fails in more than this share of the views, beside neighbours that do not, is never trusted.
_UNRELIABLE = 0.05
WIDEST_DEFECT = 3


@dataclass(frozen=True)
class Repair(Correction):
    angles: Array
    #: Refuse a row with no sound value, where otherwise it reads as air.
    strict: bool = False
    #: Otherwise a stuck pixel stays, and a strict step refuses any reading that has no value.
    mends: bool = True

    def of_views(self, views: Array) -> Repair:
        return replace(self, angles=self.angles[views])

    def apply(self, sinogram: Sinogram) -> None:
        if (missing := sinogram.missing) is None:
            return self._mend(sinogram)
        # No repair may start from what was never measured, and no bridge from what needs repair.
        is_bad = unsound(sinogram.values) & ~missing
        sinogram.values[missing] = bridged(sinogram.values, missing | is_bad, np.argsort(self.angles))[missing]
        sinogram.repaired += int(np.sum(missing & ~np.isfinite(sinogram.raw)))
        return self._mend(sinogram)

    def _mend(self, sinogram: Sinogram) -> None:
        stuck, values = _stuck_detectors(sinogram.raw), sinogram.values
        if not stuck.any() and not unsound(np.array([values.min(), values.max()])).any():
            return
        bad = unsound(values)
        if self.strict and not self.mends:
            if bad.any():
                raise ScanError(
                    f"row {sinogram.row} of the detector has {counted(bad.sum(), 'reading')} of NaN, infinity or "
                    "no counts, and "
                    "no image can be made of them --without dead-pixels"
                )
            return
        if self.strict and bad.all():
            raise ScanError(
                f"row {sinogram.row} of the detector has no sound value in any view, as it is dead, outside the beam "
                "or was never written; leave it out with --slices, or pass --no-corrections to get zeros there"
            )
        sinogram.repaired += _repair(values, bad, stuck, self.angles)


def unsound(values: Array) -> Array:
    """Where they are not finite in float32."""
    limit = np.finfo(np.float32).max
    return np.asarray(~((values <= limit) & (values >= -limit)))


def _isolated(suspect: Array) -> Array:
    """Keeps the short runs that have sound columns on both sides."""
    edges = np.flatnonzero(np.diff(suspect, prepend=False, append=False))
    isolated = np.zeros_like(suspect)
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        isolated[start:stop] = stop - start <= WIDEST_DEFECT and start > 0 and stop < len(suspect)
    return isolated


def _stuck_detectors(values: Array) -> Array:
    """Those that read the same in every view, unlike their neighbours."""
    constant = (values[:16] == values[0]).all(axis=0)
    constant[constant] = (values[:, constant] == values[0, constant]).all(axis=0)
    # Many constant columns are simulated or clipped air, not defects.
    stuck = _isolated(constant) & (len(values) >= 8)
    return stuck if stuck.sum() <= max(2 * WIDEST_DEFECT, len(stuck) // 20) else np.zeros_like(stuck)


def _repair(sinogram: Array, bad: Array, stuck: Array, angles: Array) -> int:
    """Replaces what is bad, and the stuck columns, by interpolation. Returns how many values that was."""
    blank = bad.all(axis=1)
    if blank.all():
        sinogram[:] = 0
        return sinogram.size
    bad |= stuck | _isolated(bad[~blank].mean(axis=0) > _UNRELIABLE)
    blank = bad.all(axis=1)
    detectors = np.arange(sinogram.shape[1])
    for view in np.flatnonzero(bad.any(axis=1) & ~blank):
        missing = bad[view]
        sinogram[view, missing] = np.interp(detectors[missing], detectors[~missing], sinogram[view, ~missing])
    if blank.any():
        sound = np.flatnonzero(~blank)[np.argsort(angles[~blank], kind="stable")]
        for column in sinogram.T:
            column[blank] = np.interp(angles[blank], angles[sound], column[sound])
    return int(bad.sum())
