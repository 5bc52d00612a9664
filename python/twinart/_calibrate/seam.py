"""The centre of a half turn to a small part of a column, once it is known to within one.

The last views, followed by the mirror images of the first, must run on as smoothly as any other views do. At each
frequency along the detector, how views follow each other is learnt from the scan as a covariance. The centre is the one
that makes the run across the seam likeliest under it.
"""

from __future__ import annotations

import numpy as np

from .._support.parallel import for_each_row
from .._support.types import Array

#: The views on each side of the seam, and the most at each end of the scan that the covariance is learnt from.
_RUN, _LEARNT = 12, 150
#: In cycles per column. Above this, sharp edges are too aliased to be mirrored.
_HIGHEST = 0.35
#: Neighbouring frequencies that share a covariance.
_POOLED = 11


def refined(slopes: Array, guess: float) -> tuple[float, float]:
    """From [view, slice, column], with the views in order: the best within a detector of the guess, and its
    standard error."""
    views, _, width = slopes.shape
    run, learnt = min(_RUN, views // 8), min(_LEARNT, views // 2)
    frequencies = np.arange(1, int(2 * width * _HIGHEST)) / (2 * width)
    half = max(8.0, min(guess, width - 1 - guess) + 0.5)
    window = np.sin(np.pi / 2 * np.clip(10 * (1 - np.abs(np.arange(width) - guess) / half), 0, 1)) ** 2

    def link_of(row: Array) -> Array:
        ends = np.stack([row[-learnt:], row[:learnt]]) * window
        last, first = np.fft.rfft(ends, 2 * width)[..., 1 : len(frequencies) + 1] * np.exp(
            2j * np.pi * frequencies * guess
        )
        link = _link(last, -first.conj(), run)
        # Aliasing turns the phase by more the nearer its frequency is, however little noise there is.
        return np.asarray(link / (1 + np.abs(link) * (frequencies / (1 - frequencies)) ** 4))

    links = np.sum(for_each_row(link_of, slopes), axis=0)
    shifts = np.fft.fftfreq(256 * width, 1 / width)
    fits = np.where(np.abs(shifts) <= 1, np.fft.ifft(np.r_[0, links], len(shifts)).real, -np.inf)
    shift = float(shifts[np.argmax(fits)])
    links *= np.exp(4j * np.pi * frequencies * shift)
    # Padding makes pairs of frequencies alike.
    scatter = np.sqrt(2 * np.sum((frequencies * links.imag) ** 2))
    return guess + shift, float(scatter / (4 * np.pi * abs(np.sum(frequencies**2 * links.real)) + 1e-300))


def _link(before: Array, after: Array, run: int) -> Array:
    """[frequency]: the term of the log-likelihood that joins two series of spectra [view, frequency]."""
    from scipy.ndimage import uniform_filter1d

    runs = np.concatenate([np.lib.stride_tricks.sliding_window_view(one.T, 2 * run, 1) for one in (before, after)], 1)
    covariance = runs.swapaxes(1, 2) @ runs.conj()
    covariance = uniform_filter1d(covariance + covariance[:, ::-1, ::-1].conj(), _POOLED, axis=0) / (2 * runs.shape[1])
    power = np.trace(covariance, axis1=1, axis2=2).real / (2 * run)
    covariance += (1e-4 * power + 1e-12 * power.max() + 1e-300)[:, None, None] * np.eye(2 * run)
    earlier = np.concatenate([before[-run:], np.zeros_like(after[:run])]).T
    return np.asarray(-np.sum(after[:run].T.conj() * np.linalg.solve(covariance, earlier[..., None])[:, run:, 0], 1))
