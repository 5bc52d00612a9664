"""Darks and flats set beside the views, for a shutter that leaked and a sample that stayed."""

from __future__ import annotations

import numpy as np

from ..._support.decisions import Findings, counted
from ..._support.types import Array
from ..statistics import binned, despiked, deviation, filled, thinned
from .references import FrameSet, count, keeping

#: A dark saw the beam if it is brighter than the darkest by this share of the beam.
_LEAK = 0.02
#: A flat holds the sample if its shadow has this size, and this correlation with a view's.
_FAINTEST, _ALIKE = 0.005, 0.8


def without_beam(darks: list[FrameSet], stack: Array, findings: Findings) -> list[FrameSet]:
    """`stack` has the raw values [view, slice, column] of the same rows."""
    if not darks:
        return darks
    least, counts = min(one.levels.min() for one in darks), despiked(filled(thinned(stack, 32)))
    if (beam := np.percentile(counts, 99) - least) <= 0:
        return darks
    kept = keeping(darks, [one.levels - least <= _LEAK * beam for one in darks])
    if dropped := count(darks) - count(kept):
        findings.decide("bad-references", dropped, f"Darks: left out {counted(dropped, 'frame')} that saw the beam.")
    dark = np.concatenate([one.sample for one in kept]).mean(axis=0)
    excess = binned(dark - counts, 32)
    if (share := np.mean(excess > _LEAK * beam + 3 * deviation(np.diff(excess, axis=0)))) > 0.01:
        findings.doubt(
            "darks",
            f"the darks are brighter than {share:.0%} of the views' readings, so they all saw some beam; "
            "give others with --darks, or a level with --offset",
        )
    return kept


def without_sample(flats: list[FrameSet], dark: Array, stack: Array, findings: Findings) -> list[FrameSet]:
    """A beam may change its shape too, but not into the sample's shadow."""
    if not flats or stack.shape[2] < 16 or all(one.frames.is_level for one in flats):
        return flats
    logs, views = [_shapes(one.sample - dark) for one in flats], _shapes(thinned(stack, 128) - dark)
    every = np.concatenate(logs)
    brightest = np.concatenate([one.sample.mean(axis=(1, 2)) / one.exposure for one in flats])
    clear = every[np.argmax(brightest)]
    shadows = views - clear
    sizes = np.sqrt(np.mean(shadows**2, axis=1))

    def holds_sample(flat: Array) -> Array:
        size = np.sqrt(np.mean((flat - clear) ** 2, axis=1))
        likeness = ((flat - clear) @ shadows.T / flat.shape[1] / (np.outer(size, sizes) + 1e-300)).max(axis=1)
        return np.asarray((size > max(_FAINTEST, 0.1 * np.median(sizes))) & (likeness > _ALIKE))

    kept = keeping(flats, [~holds_sample(log) for log in logs])
    if dropped := count(flats) - count(kept):
        findings.decide("bad-references", dropped, f"Flats: left out {counted(dropped, 'frame')} that held the sample.")
    # What is in every flat cancels in one view.
    if (
        sizes.min() < 0.3 * np.median(sizes)
        and np.std(clear) > 0.5 * np.median(views.std(axis=1))
        and np.median(sizes) > 3 * _FAINTEST
    ):
        findings.doubt(
            "flats",
            "the flats look like one of the views, so the sample was still in the beam; "
            "give others with --flats, or pass --without flats",
        )
    return kept


def _shapes(counts: Array) -> Array:
    """[frame, place]: the detail in each row's coarse logarithm. A beam's own changes are broader."""
    values = binned(despiked(filled(counts)), 32)
    logs = np.log(np.maximum(values, 0.01 * np.abs(values).max() + 1e-300))
    broad = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, logs.shape[2]), 4))[0]
    return np.asarray((logs - logs @ broad @ broad.T).reshape(len(logs), -1))
