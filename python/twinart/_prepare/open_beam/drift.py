"""Making the air read zero: for flats of another exposure, a beam that drifts, and a constant background."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support.decisions import Findings
from ..._support.types import Array
from ..statistics import binned, contrast, deviation, thinned
from ..step import Correction, Sinogram
from ..values.margins import Margins

#: The least level that is taken out, as a share of the contrast. Readings are ours to normalise. Line integrals are
#: somebody's result, and are left alone unless they are far off.
_LEAST_IN_COUNTS, _LEAST_IN_INTEGRALS = 0.005, 0.05


@dataclass(frozen=True)
class Drift(Correction):
    #: [view].
    levels: Array

    def of_views(self, views: Array) -> Drift:
        return replace(self, levels=self.levels[views])

    def apply(self, sinogram: Sinogram) -> None:
        sinogram.values -= self.levels[:, None].astype(sinogram.values.dtype)


def detect(stack: Array, angles: Array, sign: int, findings: Findings, *, counts: bool, is_raw: bool) -> Drift | None:
    """From line integrals [view, slice, column], whose object has this sign."""
    margins = Margins.find(sign * stack, against_zero=True)
    if margins is None:
        if counts:
            _check_for_excess(stack, findings)
        return None
    levels = sign * denoised(margins.levels, margins.noise)
    least = (_LEAST_IN_COUNTS if counts or is_raw else _LEAST_IN_INTEGRALS) * margins.contrast
    if np.abs(levels).max() <= max(least, 3 * margins.noise):
        return None
    # Nothing but the beam can make a view brighter than the flats. What is darker may be an object.
    if not counts or np.median(levels) > 0:
        kind = "an object" if margins.has_structure else "a slab" if _is_slab(sign * levels, angles) else None
        if kind is not None:
            findings.decide(
                "drift", False, f"Air: none is in view, as the margins show {kind}, so nothing is subtracted."
            )
            return None
    low, high = np.percentile(levels, [0, 100])
    if counts:
        span = f"{np.exp(-high):.1%} to {np.exp(-low):.1%}" if high - low > 0.001 else f"{np.exp(-low):.1%}"
        findings.decide(
            "drift", True, f"Beam: the air in the views reads {span} of the open beam, so each is scaled to match."
        )
    else:
        span = f"{low:.4g} to {high:.4g}" if high - low > least / 10 else f"{levels.mean():.4g}"
        findings.decide("drift", True, f"Background: the air reads {span}, which is subtracted.")
    return Drift(levels)


def _is_slab(levels: Array, angles: Array) -> bool:
    """Whether the levels are the path through a section that fills the view: its thickness over a cosine."""
    if levels.min() <= 0 or levels.max() < 1.15 * levels.min() or np.ptp(angles) > 0.95 * np.pi:
        return False
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    missed = waves @ np.linalg.lstsq(waves, 1 / levels, rcond=None)[0] - 1 / levels
    return bool(np.mean(missed**2) < 0.1 * np.var(1 / levels))


def denoised(levels: Array, noise: float) -> Array:
    """The slow trend, and of the flicker around it the share that is not the noise of measuring it."""
    times = np.linspace(-1, 1, len(levels))
    basis = np.polynomial.legendre.legvander(times, min(3, len(levels) // 8))
    trend = basis @ np.linalg.lstsq(basis, levels, rcond=None)[0]
    excess = np.var(levels - trend) - 1.5 * noise**2
    smooth: Array = trend + (levels - trend) * (excess / (excess + noise**2) if excess > 0 else 0)
    return smooth


def _check_for_excess(stack: Array, findings: Findings) -> None:
    """With no air to go by, all that shows is a view that lets through more than there is."""
    coarse = binned(binned(stack, 16, axis=0), 16)
    noise = deviation(np.diff(thinned(stack, 16))) * np.sqrt(coarse.size / stack.size)
    if (excess := -np.percentile(coarse, 2)) > max(0.05 * contrast(stack), 0.02) + 5 * noise:
        findings.doubt(
            "flats",
            f"the views are up to {np.expm1(min(excess, 50)):.0%} brighter than the open beam, and no air is in "
            "view to correct that by; check the flats' exposure, and --flats",
        )
