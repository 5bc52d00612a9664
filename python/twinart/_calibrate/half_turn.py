"""The centre of a half turn, from the whole sinogram.

The scan and its mirror image about the centre make a full turn. Nothing in view moves faster than the rim does, so that
turn's spectrum is empty in a double wedge (Vo, Drakopoulos, Atwood and Reinhard, 2014). A wrong centre breaks every
trace where the halves join, and fills the wedge. The energy there is one Fourier sum for all centres at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.parallel import for_each_row
from .._support.sampling import binned_index, spread, unbinned_index
from .._support.types import Array
from . import seam

#: Detail further than this many half-widths of the detector from the axis is allowed to leak into the wedge.
_REACH = 1.2
_MOST_DETECTORS = 1024


class FoundCenter(NamedTuple):
    center: float
    #: How well the halves join there, and at the guess, in deviations of the score by chance.
    score: float
    score_of_guess: float


def applies(angles: Array) -> bool:
    """For rising angles from 0: whether they are evenly spaced, and stop one step before 180° or at it."""
    step = angles[-1] / max(len(angles) - 1, 1)
    is_even = np.abs(angles - step * np.arange(len(angles))).max() < 0.25 * step
    return len(angles) >= 32 and bool(is_even and -0.3 * step < np.pi - angles[-1] < 1.3 * step)


def center_of(stack: Array, angles: Array, guess: float | None) -> FoundCenter:
    """Of [view, slice, column], whose angles this `applies` to."""
    slopes, factor = _slopes(stack, angles)
    width = slopes.shape[2] + 1
    if guess is None:
        center = _best(slopes, (width - 2) / 2, (width - 1) / 2, 0.35 * width).center
    else:
        center = binned_index(guess, factor) - 0.5
    half = max(8.0, min(center, width - 2 - center) + 0.5)
    found = _best(slopes, center, half, 3 + half / 8)
    return FoundCenter(unbinned_index(found.center + 0.5, factor), found.score, found.score_of_guess)


def refined(stack: Array, angles: Array, center: float) -> tuple[float, float]:
    """As `center_of`: one that is more precise and less robust, and its standard error. That is in the columns of
    a scan no wider than a thousand, as it is the image's sharpness to the eye that counts."""
    slopes, factor = _slopes(stack, angles)
    found, error = seam.refined(slopes, binned_index(center, factor) - 0.5)
    return unbinned_index(found + 0.5, factor), error


def _slopes(stack: Array, angles: Array) -> tuple[Array, int]:
    """Of a few rows, without a view at 180°; and how they are binned."""
    count = len(angles) - int(np.pi - angles[-1] < 0.5 * angles[1])
    factor = -(-stack.shape[2] // _MOST_DETECTORS)
    width, rows = stack.shape[2] // factor, spread(stack.shape[1], max(2, 2**20 // stack[:, 0].size))
    views = sum(stack[:count, rows, k : width * factor : factor] for k in range(factor))
    # Slopes have no broad shadow that the detector's ends would cut off.
    slopes = np.diff(np.asarray(views), axis=2)
    slopes /= np.abs(slopes).max() or 1
    return slopes, factor


def _best(slopes: Array, guess: float, half: float, reach: float) -> FoundCenter:
    """From the columns within `half` of a guess, and within `reach` of it."""
    import scipy.fft
    from scipy.ndimage import uniform_filter

    views, _, width = slopes.shape
    length = scipy.fft.next_fast_len(2 * width)
    window = np.sin(np.pi / 2 * np.clip(5 * (1 - np.abs(np.arange(width) - guess) / half), 0, 1)) ** 2
    frequencies = np.arange(min(length * 2 // 5, int(0.9 * length * views / (2 * np.pi * _REACH * half)))) / length
    turns = np.fft.fftfreq(2 * views, 1 / (2 * views))
    in_wedge = np.abs(turns)[:, None] > 2 * np.pi * _REACH * half * frequencies + 3
    # The join shows as 1 / turns. With the first and last views faded out, the spectrum has all but the join.
    shape, fading = in_wedge / np.maximum(np.abs(turns), 1)[:, None], np.hanning(views)[:, None].astype(np.float32)

    def sums_of(row: Array) -> list[Array]:
        lines = scipy.fft.rfft((row * window).astype(np.float32), length)[:, : len(frequencies)]
        first = scipy.fft.fft(lines, 2 * views, axis=0)
        # The mirrored half, half a turn on, has the conjugate spectrum at the opposite turn, times ±1.
        opposite = np.roll(first[::-1], 1, axis=0) * np.where(turns % 2, -1, 1).astype(np.float32)[:, None]
        background = np.abs(scipy.fft.fft(lines * fading, 2 * views, axis=0)) ** 2
        background = uniform_filter(background / (background.mean() or 1), (25, 9), mode=("wrap", "nearest"))
        weights = shape / np.maximum(background, 1e-7) ** 2
        return [np.sum(weights * first * opposite, axis=0), np.sum(weights * np.abs(first) ** 2, axis=0)]

    products, powers = np.sum(for_each_row(sums_of, slopes), axis=0, dtype=complex)
    coherence = products / (powers.real + 1e-300)
    coherence[0] = 0
    scores = np.fft.ifft(coherence, 16 * length).real * 16 * length
    centers = np.arange(len(scores)) / 32
    best = int(np.argmax(np.where(np.abs(centers - guess) <= reach, scores, -np.inf)))
    # Padding makes neighbouring frequencies alike, so fewer of them count.
    chance = np.sqrt(np.sum(np.abs(coherence) ** 2) / 2 * length / (2 * half))
    score, score_of_guess = (float(scores[k] / (chance or 1)) for k in (best, round(32 * guess)))
    return FoundCenter(float(centers[best]), score, score_of_guess)
