"""Giving back what a prior removed, where it was not noise.

The filtered back-projection of the residual is what an image lacks of plain FBP's. With every other view negated,
structure cancels in it and noise does not, so that second picture is a sample of the noise. Nothing is added that has
not passed a test against that sample.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

import numpy as np

from .._support.types import Array
from .stack_system import StackSystem

#: The middles of the bands, in cycles per pixel. Each band falls to zero at its neighbours' middles.
BANDS = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2])
#: This many of the lowest bands lie within half the frequencies, and are worked on at half the size.
COARSE = 4
#: For each band, the side of the blocks of pixels that power is measured in. A block is at least a period wide, so
#: neighbouring blocks are about independent.
_BLOCKS = (32, 32, 16, 8, 8, 8)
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
_Value = TypeVar("_Value")


def band_weights(frequencies: Array) -> Array:
    """[band, ...], which sum to 1. They have no corners, so that an edge does not ring far."""
    slopes = np.array([np.interp(frequencies, BANDS, own) for own in np.eye(len(BANDS))], np.float32)
    return np.asarray(slopes * slopes * (3 - 2 * slopes))


def confirmed_shares(agreed: Array, total: Array) -> tuple[float, ...]:
    """For each band, from the products of what would be given back with unseen data, and with itself."""
    return tuple(np.round(np.clip(agreed / (total + 1e-300), 0, 1), 3).tolist())


@lru_cache(maxsize=1)
def _spectrum(shape: tuple[int, ...], bands: int) -> tuple[Array, Array]:
    """The frequencies of a picture's cosine transform that the lowest bands need, and the bands' weights."""
    rows, columns = (np.arange((count + 1) // 2 if bands <= COARSE else count) / (2 * count) for count in shape)
    frequencies = np.hypot(rows[:, None], columns)
    return frequencies, band_weights(frequencies)


def filtered_by(response: Callable[[Array], Array], shape: tuple[int, ...], bands: int) -> Array:
    """A function of the frequency, as `given_back` takes it for pictures of this shape."""
    table = np.linspace(0, 0.75, 769)
    return np.asarray(np.interp(_spectrum(shape, bands)[0], table, response(table)), np.float32)


def given_back(
    image: Array,
    removed: Array,
    noise: Array,
    least: tuple[float, ...],
    change: tuple[Array, Array] | None = None,
    gain: Array | float = 1.0,
) -> Array:
    """What to add to one slice, from its residual's two back-projections.

    Each of the lowest bands gets its `least` share everywhere, which leaves an even body even. A region gets more only
    if it has texture in that band or the one below. If the image has changed since that residual, `change` has by how
    much, and what back-projection keeps of it. `gain` is what the back-projections' ramp was multiplied by.
    """
    import scipy.fft

    def spectrum(picture: Array) -> Array:
        rows = scipy.fft.dct(picture / scale, norm="forward", overwrite_x=True)[:, : shape[1]]
        return np.asarray(scipy.fft.dct(rows, axis=0, norm="forward")[: shape[0]])

    def picture(spectrum: Array) -> Array:
        return np.asarray(scipy.fft.idctn(spectrum, norm="forward", overwrite_x=True))

    weights, scale = _spectrum(image.shape, len(least))[1], np.float32(np.abs(removed).max() or 1)
    shape = weights.shape[1:]
    own, first, second = spectrum(image), spectrum(removed) / gain, spectrum(noise) / gain
    if change is not None:
        first -= spectrum(change[0]) * change[1]
    total, has_texture = np.zeros((2, *shape), np.float32)
    for middle, band_weight, side, share in zip(BANDS, weights, _BLOCKS, least, strict=False):
        band, block = picture(first * band_weight), side // (1 + (len(least) <= COARSE))
        if middle < _TESTABLE:
            total += share * band
            continue
        plain, chance = picture(own * band_weight) + band, picture(second * band_weight)
        power, noise_power = _summed(plain * plain, block), _summed(chance * chance, block)
        below, has_texture = has_texture, _enlarged(_has_texture(power, noise_power), block, shape)
        noise_power, power = _nearby(noise_power), _nearby(power)
        shares = 1 - noise_power / _nearby(_summed(band * band, block))
        if middle <= _VISIBLE:
            shares = np.maximum(
                shares, _for_contrast(1 - noise_power / power, _nearby(_summed(band * plain, block)) / power)
            )
        total += band * (
            share + np.maximum(below, has_texture) * _enlarged(np.maximum(shares - share, 0), block, shape)
        )
    if shape != image.shape:
        total = scipy.fft.idctn(scipy.fft.dctn(total, norm="forward"), s=image.shape, norm="forward")
    return np.asarray(total * scale)


def _summed(values: Array, block: int) -> Array:
    rows, columns = (np.arange(0, count, block) for count in values.shape)
    return np.asarray(np.add.reduceat(np.add.reduceat(values, columns, 1), rows, 0))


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
    own, missed, chance = map(halved, (image, removed, noise))
    features, chance = (np.minimum(np.abs(one - uniform_filter(one, 7)), 1e6) for one in (own + missed, chance))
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
    fast, signs = system.fast, np.where(system.operator.subsets.half(), 1, -1)
    removed, noise = (fast.reconstruct(system.stack, system.threads, signs=own) for own in (None, signs))
    own = (images.reshape(removed.shape) / np.float64(system.unit)).astype(np.float32)
    given = np.array(in_parallel(lambda k: given_back(own[k], removed[k], noise[k], least), len(own), system.threads))
    return np.asarray(images + system.arrange([system.solutions(given)]))


def in_parallel(work: Callable[[int], _Value], count: int, threads: int) -> list[_Value]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, range(count)))


def _enlarged(values: Array, block: int, shape: tuple[int, ...]) -> Array:
    """From blocks to pixels, linearly."""
    for size in shape[::-1]:
        values = np.ascontiguousarray(values.T)
        places = np.clip((np.arange(size) + 0.5) / block - 0.5, 0, len(values) - 1)
        before, steps = places.astype(int), np.diff(values, axis=0, append=values[-1:])
        values = values[before] + (places - before).astype(np.float32)[:, None] * steps[before]
    return values
