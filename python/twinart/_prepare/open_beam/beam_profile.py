"""The open beam of a scan without flats, where it dims towards the ends of the detector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..statistics import despiked, deviation, filled, median, thinned
from ..step import Correction, Sinogram


@dataclass(frozen=True)
class BeamProfile(Correction):
    """A Gaussian through the air at both ends of each row. An object there would darken inwards, and air brightens."""

    #: The columns at each end that see air.
    width: int

    @classmethod
    def find(cls, counts: Array) -> BeamProfile | None:
        """In a stack [view, slice, column]."""
        if counts.shape[2] < 32:
            return None
        profile = np.log(np.maximum(filled(thinned(counts, 64)), 1e-300))
        profile = despiked(np.median(profile, axis=0).mean(axis=0))
        grain = deviation(np.diff(profile, 2)) + 1e-3
        for share in (6, 8, 12, 16):
            fitted_beam = cls(max(4, len(profile) // share))
            fit, ends = fitted_beam._fit(profile), fitted_beam._ends(len(profile))
            rises = [np.diff(side.reshape(2, -1).mean(axis=1))[0] for side in fitted_beam._sides(profile)]
            fits = np.abs(fit - profile)[ends].max() < 3 * grain and np.all(
                profile < fit + 5 * grain + 0.1 * np.ptp(fit)
            )
            if min(rises) > grain and fits:
                return fitted_beam
        return None

    def apply(self, sinogram: Sinogram) -> None:
        logs = np.log(np.where(sinogram.values > 0, sinogram.values, np.nan))
        fit, ends = self._fit(filled(median(thinned(logs, 64), axis=0))), self._ends(logs.shape[1])
        sinogram.beam = np.exp(fit + median(logs[:, ends] - fit[ends])[:, None])

    def _ends(self, detectors: int) -> Array:
        return np.concatenate([np.arange(self.width), np.arange(detectors - self.width, detectors)])

    def _sides(self, profile: Array) -> tuple[Array, Array]:
        """From each end inwards, in two equal halves."""
        even = self.width // 2 * 2
        return profile[:even], profile[::-1][:even]

    def _fit(self, profile: Array) -> Array:
        places, ends = np.linspace(-1, 1, len(profile)), self._ends(len(profile))
        return np.polyval(np.polyfit(places[ends], profile[ends], 2), places)
