"""The coefficient of beam hardening, from the data: the one that makes the object's main material most even.

The image of b + C · b² is linear in C, so two back-projections give every C (after Kachelrieß, Sourbelle and Kalender,
2006). Each region that edges enclose has a level of its own, so other materials are not taken for cupping.
"""

from __future__ import annotations

import numpy as np

from .._operators import Beam
from .._support.types import Array
from .fringes import field_of_view

#: The width that a larger slice is binned towards, and the blur in pixels that takes noise and streaks away.
_WIDTH, _BLUR = 256, 1.5
#: A pixel is flat if its slope is at most this many times the least slopes of the material, or this share of its level.
_FLAT, _GENTLE = 3.0, 0.01
#: The curve must change the densest ray by this share, and lie this many standard errors from none.
_SLIGHT, _EVIDENT = 0.02, 3.0
#: No spectrum changes the densest ray by more than this factor.
_MOST = 4.0
#: Along each side: the blocks of pixels whose errors are about independent.
_BLOCKS = 8


def coefficient_of(beam: Beam, stack: Array, threads: int) -> float:
    """From one row's line integrals [view, 1, detector]. It is 0 if the object is no more even for any."""
    from scipy.ndimage import gaussian_filter

    if not (densest := float(np.percentile(stack, 99.5))) > 0:
        return 0.0
    coarse, both = beam.reduced(np.concatenate([stack / densest, (stack / densest) ** 2], axis=1), _WIDTH)
    images = coarse.fast.reconstruct(np.ascontiguousarray(both, np.float32), threads)
    plain, squared = gaussian_filter(images.astype(np.float64), (0, _BLUR, _BLUR))
    inside, share, error = field_of_view(coarse), 0.0, np.inf
    for _ in range(4):
        regions = _flat_regions(plain + share * squared, inside)
        if np.count_nonzero(regions) < 0.01 * inside.sum():
            return 0.0
        share, error = _most_even(plain, squared, regions)
    return share / densest if share > max(_SLIGHT, _EVIDENT * error) else 0.0


def _flat_regions(image: Array, inside: Array) -> Array:
    """Numbers from 1 for the connected parts of the material that lie clear of every edge."""
    from scipy.ndimage import label, maximum_filter

    level = np.percentile(image[inside], 99)
    for _ in range(10):
        level = image[inside & (image >= level / 2)].mean() if level > 0 else np.inf
    if not (is_material := inside & (image > level / 2)).any():
        return np.zeros(image.shape, int)
    slopes = maximum_filter(np.hypot(*np.gradient(image)), 3)
    is_flat = slopes < max(_FLAT * np.percentile(slopes[is_material], 5), _GENTLE * level)
    return np.asarray(label(is_material & is_flat)[0])


def _most_even(plain: Array, squared: Array, regions: Array) -> tuple[float, float]:
    """The share of `squared` with the least variance within the regions, over the squared mean; and its error."""
    rows, columns = np.nonzero(regions)
    numbers, first, second = (own[rows, columns] for own in (regions, plain, squared))
    # Mixing in this part changes the material's mean by nothing.
    gain = second.mean() / first.mean()
    x, y = (
        own - (np.bincount(numbers, own) / np.maximum(np.bincount(numbers), 1))[numbers]
        for own in (first, second - gain * first)
    )
    if not (power := y @ y) > 0:
        return 0.0, np.inf
    mixed = min(-(x @ y) / power, _MOST / (1 + _MOST * gain))
    blocks = rows * _BLOCKS // len(plain) * _BLOCKS + columns * _BLOCKS // len(plain)
    error = np.linalg.norm(np.bincount(blocks, (x + mixed * y) * y)) / power
    return max(0.0, float(mixed / (1 - mixed * gain))), float(error / (1 - mixed * gain))
