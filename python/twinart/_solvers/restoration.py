"""Giving back what a prior removed, where it was not noise.

The filtered back-projection of the residual is what an image lacks of plain FBP's. With every other view negated,
structure cancels in it and noise does not. So where the first has more power than the second, in a band of frequencies
and a neighbourhood of pixels, the two halves of the views agree on what was removed, and that share goes back.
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
#: For each band, the side of the blocks of pixels that power is measured in. It is then averaged over nearby blocks.
_BLOCKS, _NEARBY = (32, 24, 16, 8, 8, 8), 1.2
#: By chance, noise has up to this many times its usual power in a neighbourhood.
_CHANCE = 1.2
#: Up to this band a texture keeps its contrast. There, FBP's share of signal is within the middle two of these.
_VISIBLE, _TEXTURE = 1 / 8, (0.25, 0.4, 0.8, 0.9)
#: The share of a clear feature's lost contrast that is refitted. All of it would bring its noise too.
_REFITTED = 0.4
_Value = TypeVar("_Value")


def band_weights(frequencies: Array) -> Array:
    """[band, ...], which sum to 1."""
    return np.array([np.interp(frequencies, BANDS, own) for own in np.eye(len(BANDS))], np.float32)


def confirmed_shares(agreed: Array, total: Array) -> tuple[float, ...]:
    """For each band, from the products of what would be given back with unseen data, and with itself."""
    return tuple(np.round(np.clip(agreed / (total + 1e-300), 0, 1), 3).tolist())


@lru_cache(maxsize=1)
def _spectrum(size: int, kept: int) -> tuple[Array, Array]:
    """The lowest frequencies of a picture's cosine transform, and the bands' weights."""
    steps = np.arange(kept) / (2 * size)
    frequencies = np.hypot(steps[:, None], steps)
    return frequencies, band_weights(frequencies)


def _kept(size: int, bands: int) -> int:
    """How many frequencies along each axis the lowest bands need."""
    return (size + 1) // 2 if bands <= COARSE else size


def filtered_by(response: Callable[[Array], Array], size: int, bands: int) -> Array:
    """A function of the frequency, as `given_back` takes it."""
    table = np.linspace(0, 0.75, 769)
    return np.asarray(np.interp(_spectrum(size, _kept(size, bands))[0], table, response(table)), np.float32)


def given_back(
    image: Array,
    removed: Array,
    noise: Array,
    least: tuple[float, ...],
    change: tuple[Array, Array] | None = None,
    gain: Array | float = 1.0,
) -> Array:
    """What to add to one slice, from its residual's two back-projections and the lowest bands' least shares.

    If the image has changed since that residual, `change` has by how much, and what back-projection keeps of it.
    `gain` is what the back-projections' ramp was multiplied by.
    """
    import scipy.fft
    from scipy.ndimage import gaussian_filter

    def nearby(products: Array, block: int) -> Array:
        edges = np.arange(0, size, block)
        return np.asarray(gaussian_filter(np.add.reduceat(np.add.reduceat(products, edges, 1), edges, 0), _NEARBY))

    def spectrum(picture: Array) -> Array:
        rows = scipy.fft.dct(picture / scale, norm="forward", overwrite_x=True)[:, :size]
        return np.asarray(scipy.fft.dct(rows, axis=0, norm="forward")[:size])

    def picture(spectrum: Array) -> Array:
        return np.asarray(scipy.fft.idctn(spectrum, norm="forward", overwrite_x=True))

    size, scale = _kept(len(image), len(least)), np.float32(np.abs(removed).max() or 1)
    own, first, second = spectrum(image), spectrum(removed) / gain, spectrum(noise) / gain
    if change is not None:
        first -= spectrum(change[0]) * change[1]
    total, blocks = np.zeros_like(own), (block // (1 + (size < len(image))) for block in _BLOCKS)
    for middle, weights, block, share in zip(BANDS, _spectrum(len(image), size)[1], blocks, least, strict=False):
        band, chance = picture(first * weights), picture(second * weights)
        noise_power = nearby(np.square(chance, out=chance), block)
        shares = np.maximum(share, 1 - _CHANCE * noise_power / (nearby(band * band, block) + 1e-30))
        if 0 < middle <= _VISIBLE:
            plain = picture(own * weights) + band
            power, lost = (nearby(one * plain, block) + 1e-30 for one in (plain, band))
            shares = np.maximum(shares, _for_contrast(1 - noise_power / power, lost / power))
        total += band * _enlarged(np.ascontiguousarray(_enlarged(shares.T, block, size).T), block, size)
    if size < len(image):
        total = scipy.fft.idctn(scipy.fft.dctn(total, norm="forward"), s=image.shape, norm="forward")
    return total * scale


def refitted(image: Array, removed: Array, noise: Array) -> Array:
    """What to add to one slice, so that its faint features get back some contrast. `removed` is its own residual's.

    The least error dims a feature by the chance that it is noise. Once the image shows one above the noise, the data is
    asked again for its height, as a sparse fit is refitted on its support. Even regions get nothing.
    """
    from scipy.ndimage import gaussian_filter, uniform_filter

    def halved(picture: Array) -> Array:
        even = np.pad(picture, (0, len(picture) % 2), "edge") if len(picture) % 2 else picture
        rows = even[::2] + even[1::2]
        return np.asarray(gaussian_filter(rows[:, ::2] + rows[:, 1::2], 0.6, radius=1) / scale)

    scale = np.float32(np.abs(noise).max() or 1)
    own, missed, chance = map(halved, (image, removed, noise))
    features = np.minimum(np.abs(own - uniform_filter(own, 7)), 1e6) ** 2
    given = missed * features / (features + np.abs(uniform_filter(chance * chance, 15)) + 1e-30)
    return _enlarged(np.ascontiguousarray(_enlarged(given.T, 2, len(image)).T), 2, len(image)) * (_REFITTED * scale / 4)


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


def _enlarged(values: Array, block: int, size: int) -> Array:
    """From blocks to pixels along the first axis, linearly."""
    places = np.clip((np.arange(size) + 0.5) / block - 0.5, 0, len(values) - 1)
    before = places.astype(int)
    steps = np.diff(values, axis=0, append=values[-1:])
    return np.asarray(values[before] + (places - before).astype(np.float32)[:, None] * steps[before])
