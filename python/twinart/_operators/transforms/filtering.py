"""The ramp filter of filtered back-projection, and its windows."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from ..._support.types import Array

#: One of the `WINDOWS` by its name, or a function like them.
Window: TypeAlias = str | Callable[[Array], Array]
#: What multiplies the ramp, at frequencies in cycles per column.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequencies: np.cos(np.pi * frequencies) ** 2,
}
#: Values that are filtered at a time, so that they stay in the cache.
_CACHED = 2**16


def ramp_filtered(
    sinograms: Array,
    weights: Callable[[int], Array],
    gain: Array | float,
    window: Window,
    threads: int,
    span: range | None = None,
    arc: float = 0.0,
) -> Array:
    """Each of [member, line, column] times its `weights`, filtered at unit pitch, times `gain`.

    `span` names the columns of the result, which may go past both ends. `arc` is the angle between curved ones.
    """
    import scipy.fft

    detectors = sinograms.shape[2]
    width, first = (detectors, 0) if span is None else (len(span), -span.start)
    length = scipy.fft.next_fast_len(2 * width, real=True)
    response = _ramp(length, arc) * (WINDOWS[window] if isinstance(window, str) else window)(np.fft.rfftfreq(length))
    # Real and imaginary parts get the same factor.
    response = np.repeat(response, 2).astype(sinograms.dtype)
    results, factor = np.empty((*sinograms.shape[:2], width), sinograms.dtype), np.asarray(gain, sinograms.dtype)

    def filter_member(member: int) -> None:
        padded, in_place = np.zeros((max(1, _CACHED // length // 4) * 4, length), sinograms.dtype), weights(member)
        for some in (slice(top, top + len(padded)) for top in range(0, sinograms.shape[1], len(padded))):
            lines = sinograms[member, some]
            np.multiply(lines, in_place[some], out=padded[: len(lines), first : first + detectors])
            spectrum = scipy.fft.rfft(padded[: len(lines)])
            spectrum.view(sinograms.dtype)[:] *= response
            np.multiply(
                scipy.fft.irfft(spectrum, length, overwrite_x=True)[:, :width], factor, out=results[member, some]
            )

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(filter_member, range(len(sinograms))))
    return results


def _ramp(length: int, arc: float) -> Array:
    """The response of the band-limited ramp. Sampling it in space keeps the mean level right."""
    lags = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    # On an arc the distance between two rays goes with the sine of their angle. No two lie 0.9 π apart.
    return np.fft.rfft(kernel / np.sinc(np.minimum(lags * arc / np.pi, 0.9)) ** 2).real
