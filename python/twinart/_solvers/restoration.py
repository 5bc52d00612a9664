"""Giving back what a prior removed, where it was not noise.

The filtered back-projection of the residual is what an image lacks of plain FBP's. With every other view negated,
structure cancels in it and noise does not, so that second picture is a sample of the noise. Nothing is added that has
not passed a test against that sample.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from .. import _core
from .._support import checks as check
from .._support.parallel import in_parallel
from .._support.types import Array
from .stack_system import StackSystem

#: The middles of the bands, in cycles per pixel. Each band falls to zero at its neighbours' middles.
BANDS = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2])
#: This many of the lowest bands lie within half the frequencies.
COARSE = 4
#: For each band, the side of the blocks of pixels that power is measured in. A block is at least a period wide, so
#: neighbouring blocks are about independent.
_BLOCKS = (32, 32, 16, 8, 8, 8)
#: For each band, how often its pictures are halved.
_LEVELS = (4, 3, 2, 1, 0, 0)
#: In blocks: the deviations of the Gaussian windows that texture is tested in, and that shares are measured in.
_TESTED, _MEASURED = 3.0, 1.5
#: In standard deviations: where a test begins to pass, and where it has wholly. Noise passes one in three million.
_PASSING = (5.0, 7.0)
#: A block with this many times the power of its noise holds a strong feature, which the prior keeps by itself.
_EDGE = 10.0
#: One with this many times the power of the noise around it also rings into the blocks beside it.
_RINGING = 13.0
#: Below this band an edge rings through most of the blocks around it, and so no region can be tested.
_TESTABLE = 1 / 16
#: Up to this band a texture keeps its contrast. There, FBP's share of signal is within the middle two of these.
_VISIBLE, _TEXTURE = 1 / 8, (0.15, 0.3, 0.8, 0.9)
#: The share of a clear feature's lost contrast that is refitted. All of it would bring its noise too.
_REFITTED = 0.4


def band_weights(frequencies: Array) -> Array:
    """[band, ...], which sum to 1. They have no corners, so that an edge does not ring far."""
    slopes = np.array([np.interp(frequencies, BANDS, band) for band in np.eye(len(BANDS))], np.float32)
    return np.asarray(slopes * slopes * (3 - 2 * slopes))


def confirmed_shares(agreed: Array, total: Array) -> tuple[float, ...]:
    """For each band, from the products of what would be given back with unseen data, and with itself."""
    return tuple(np.round(np.clip(agreed / (total + 1e-300), 0, 1), 3).tolist())


def _fitted(response: Callable[[Array], Array], count: int) -> Array:
    """The taps of a symmetric filter that has about this response, and keeps a constant as that does."""
    frequencies, places = np.linspace(0, 0.5, 8 * count), np.arange(count) - (count - 1) / 2
    weights = np.where(frequencies == 0, 1e4, 1 / (frequencies + 0.05))
    waves = np.cos(2 * np.pi * frequencies[:, None] * places) * weights[:, None]
    return np.asarray(np.linalg.lstsq(waves, response(frequencies) * weights, rcond=None)[0])


def taps_of(response: Callable[[Array], Array], cutoff: float) -> list[float]:
    """Of a filter along each axis that stands for a function of the frequency, which has no detail past the cutoff."""
    return list(_fitted(response, 2 * min(32, round(2.5 / cutoff)) + 1).tolist())


@cache
def _filters() -> list[list[float]]:
    """What parts the two highest bands; and what halves and what doubles a picture, which together keep the rest."""
    smoothing = _fitted(lambda frequencies: band_weights(frequencies)[:-1].sum(axis=0), 9)
    halving = _fitted(lambda frequencies: np.sqrt(band_weights(frequencies)[:COARSE].sum(axis=0)), 16)
    return [smoothing.tolist(), halving.tolist(), (2 * halving).tolist()]


def given_back(
    image: Array,
    removed: Array,
    noise: Array,
    least: tuple[float, ...],
    earlier: tuple[Array | None, list[float]] | None = None,
    sharpening: list[float] | None = None,
) -> Array:
    """What to add to one slice, from its residual's two back-projections.

    Each of the lowest bands gets its `least` share everywhere, which leaves an even body even. A region gets more only
    if it has texture in that band or the one below. If that residual is of an `earlier` image, that has the image, or
    None for zeros, and the `taps_of` what back-projection keeps. Those of `sharpening` undo a filter on both.
    """
    scale = max(check.magnitude(removed[::8]), check.magnitude(noise[::8]), 1e-9 * check.magnitude(image[::8]), 1e-30)
    start, blur = earlier or (None, None)
    pictures, filters = [np.ravel(one) for one in (image, removed, noise)], [*_filters(), sharpening or [1.0]]
    bands = _core.Bands(pictures, image.shape[1], None if start is None else start.ravel(), blur, filters, 1 / scale)
    gains, has_texture, sums = [], np.zeros((1, 1), np.float32), {}
    for band, (middle, level, side, share) in enumerate(zip(BANDS, _LEVELS, _BLOCKS, least, strict=False)):
        shape, least_share = tuple(-(-count // side) for count in image.shape), np.float32(share)
        if middle >= _TESTABLE:
            if level not in sums:
                sums[level] = bands.sums(level, side >> level).reshape(-1, 4, *shape)
            lost, power, noise_power, product = sums[level][int(band == len(BANDS) - 1)]
            below, has_texture = has_texture, _has_texture(power, noise_power)
            below = below if below.shape in (shape, (1, 1)) else _enlarged(below, 2, shape)
            if (is_open := np.maximum(below, has_texture)).any():
                noise_power, power = _nearby(noise_power), _nearby(power)
                shares = 1 - noise_power / _nearby(lost)
                if middle <= _VISIBLE:
                    shares = np.maximum(shares, _for_contrast(1 - noise_power / power, _nearby(product) / power))
                least_share = share + is_open * np.maximum(shares - share, 0)
        gains.append((np.full(shape, least_share * scale, np.float32).ravel(), side >> level))
    return bands.blended(gains).reshape(image.shape)


def _nearby(sums: Array) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(sums, _MEASURED) + 1e-30)


def _has_texture(power: Array, noise_power: Array) -> Array:
    """From 0 to 1 for each block, by a sign test on the blocks around it.

    In an even body plain FBP and the sample of its noise are alike, so each block has an even chance of more power in
    either, whatever the noise's colour, size or tails. The blocks on a strong edge and beside it abstain.
    """
    from scipy.ndimage import binary_dilation, gaussian_filter

    abstains = (power > _EDGE * noise_power) | (noise_power > _EDGE * power)
    abstains |= binary_dilation(power > _RINGING * _nearby(noise_power))
    votes = gaussian_filter(np.sign(power - noise_power) * ~abstains, _TESTED, mode="constant")
    # The sum of the voters' squared weights.
    variance = gaussian_filter(1.0 * ~abstains, _TESTED / np.sqrt(2), mode="constant") / (4 * np.pi * _TESTED**2)
    return np.asarray(np.interp(votes / np.sqrt(variance + 1e-6), _PASSING, (0, 1)), np.float32)


def refitted(image: Array, removed: Array, noise: Array) -> Array:
    """What to add to one slice, so that its small features get back some contrast. `removed` is its own residual's.

    The least error dims a feature by the chance that it is noise. Where plain FBP shows one clear of the noise, the
    data is asked again for its height, as a sparse fit is refitted on its support.
    """
    from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

    def halved(picture: Array) -> Array:
        even = np.pad(picture, [(0, count % 2) for count in picture.shape], "edge")
        rows = even[::2] + even[1::2]
        return np.asarray(gaussian_filter(rows[:, ::2] + rows[:, 1::2], 0.8, radius=2) / scale)

    scale = np.float32(np.abs(noise).max() or 1)
    coarse, missed, chance = map(halved, (image, removed, noise))
    features, chance = (np.minimum(np.abs(one - uniform_filter(one, 7)), 1e6) for one in (coarse + missed, chance))
    heights = features / np.sqrt(np.abs(uniform_filter(chance * chance, 31)) + 1e-24)
    is_clear = np.interp(maximum_filter(heights, 3), _PASSING, (0, 1)).astype(np.float32)
    return _enlarged(missed * is_clear, 2, image.shape) * (_REFITTED * scale / 4)


def _for_contrast(signal: Array, lost: Array) -> Array:
    """The share that leaves a texture its own power, from the part of FBP's power that is not noise and the part of
    FBP's amplitude that the image lost.

    The least error would dim a noisy texture by `signal`, and the eye then misses what FBP shows. Where nearly all is
    signal, that is a strong edge, which the prior keeps by itself.
    """
    is_texture = np.interp(signal, _TEXTURE, (0, 1, 1, 0))
    kept = np.clip(1 - (1 - np.sqrt(np.maximum(signal, 0))) / np.maximum(lost, 1e-3), 0, 1)
    return np.asarray(is_texture * kept, np.float32)


def restore(system: StackSystem, images: Array, least: tuple[float, ...]) -> Array:
    """Images of any method, with what they are given back. `system` has their residual."""
    removed, noise = system.back_projections(with_noise=True)
    found = system.images_of(images.reshape(removed.shape))
    given = in_parallel(lambda k: given_back(found[k], removed[k], noise[k], least), range(len(found)), system.threads)
    return np.asarray(images + system.arrange([system.solutions(np.array(given))]))


def _enlarged(values: Array, block: int, shape: tuple[int, ...]) -> Array:
    """From blocks to pixels, linearly."""
    for size in shape[::-1]:
        values = np.ascontiguousarray(values.T)
        places = np.clip((np.arange(size) + 0.5) / block - 0.5, 0, len(values) - 1)
        before, steps = places.astype(int), np.diff(values, axis=0, append=values[-1:])
        values = values[before] + (places - before).astype(np.float32)[:, None] * steps[before]
    return values
